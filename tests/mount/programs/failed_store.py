"""What a mount does once a sync has failed. hot/kept and bulk/kept were committed before that."""

import os
from errno import EIO

from batch_handle import Handle
from support import MNT, Case, begin, control, main, put

TABLES = "hot", "bulk"
KEPT = b"kept\n"


class AfterTheFailure(Case):
    def enter_folder(self):
        os.chdir(MNT)

    def tearDown(self):
        super().tearDown()
        for table in TABLES:
            self.holds(f"{table}/kept", KEPT)
            self.missing(f"{table}/new")

    def test_views_and_batches_read(self):
        view, handle = begin(), Handle()
        for table in TABLES:
            self.assertIn("kept", os.listdir(table))
            self.holds(f"{view}/{table}/kept", KEPT)
            for lines in [f"get {table}/kept"], ["begin", f"get {table}/kept", "commit"]:
                handle.send(*lines)
                self.assertIn(KEPT, handle.read())
        control(view, "commit")

    def test_plain_writes_fail_before_close(self):
        for table in TABLES:
            for name, flags in ("kept", os.O_TRUNC), ("kept", os.O_APPEND), ("new", os.O_CREAT):
                with self.subTest(table, flags=flags), self.fails(EIO):
                    with open(os.open(f"{table}/{name}", os.O_WRONLY | flags), "wb", 0) as file:
                        file.write(b"x")
                        self.fail("the write was accepted")

    def test_other_changes_fail(self):
        for table in TABLES:
            kept, new = f"{table}/kept", f"{table}/new"
            for call, *arguments in [
                (os.unlink, kept), (os.rename, kept, new), (os.mkdir, new), (os.chmod, kept, 0),
                (os.truncate, kept, 0), (os.symlink, "kept", new), (os.mkdir, "table"),
                (put, ".batch", f"del {kept}\n".encode()),
                (put, ".batch", f"add {new} 1\n".encode()),
                (put, f".tables/{table}/engine", b"bulk" if table == "hot" else b"hot"),
            ]:
                with self.subTest(call.__name__, arguments=arguments), self.fails(EIO):
                    call(*arguments)

    def test_no_view_commits_a_change(self):
        for table in TABLES:
            view = begin()
            with self.fails(EIO):
                os.unlink(f"{view}/{table}/kept")
                control(view, "commit")


main()
