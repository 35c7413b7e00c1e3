"""An import is all or nothing, and an export is one snapshot."""

import os
import pty
import subprocess

from rows_support import TANDEMFS, RowsCase, contents, fill, new_table, tandemfs
from support import MNT, Child, begin, control, counter, get, main, put, wait_until

ROWS = "id,n\n1,a\n2,b\n"
RECORDS = {"1": b'{"id":"1","n":"a"}\n', "2": b'{"id":"2","n":"b"}\n'}
MANY = 6000
FILLER = "x" * 900


def many_rows():
    """More than the sorter keeps in memory, and not in order."""
    return "id,n\n" + "".join(f"{at * 7919 % MANY:04},{FILLER}\n" for at in range(MANY))


class Imports(RowsCase):
    def test_rows_replace_records_unless_told_not_to(self):
        for table in f"{MNT}/hot/replace", f"{MNT}/bulk/replace":
            before = {"2": b"old", "3": b"other"}
            fill(table, before)
            self.says(self.try_import(table, ROWS, "--new"), "line 3: ", "exists", "--new")
            self.assertEqual(contents(table), before)
            self.says(self.try_import(table, ROWS), status=0)
            self.assertEqual(contents(table), before | RECORDS)

    def test_a_row_that_the_store_refuses(self):
        table = fill(new_table(), {"2": {}})
        self.says(self.try_import(table, ROWS), "line 3: ", "Is a directory")
        self.assertEqual(contents(table), {"2": {}})

    def test_a_large_file_is_one_commit_or_none(self):
        table, rows = new_table(), many_rows()
        self.rejects(rows + f"{MANY - 1},\n", MANY + 2, "duplicate")
        commits = counter("commits.cross"), counter("commits.bulk")
        self.says(self.try_import(table, rows), status=0)
        self.assertEqual((counter("commits.cross") - 1, counter("commits.bulk")), commits)
        self.same_bytes(self.succeeds("export", table, "--format", "csv"),
                        b"id,n\n" + "".join(sorted(rows.splitlines(True)[1:])).encode())
        self.says(tandemfs("import", table, "-", "--key", "id", data=rows.encode(),
                           env=os.environ | {"TMPDIR": "absent"}), "TMPDIR")

    def test_it_runs_again_after_a_conflict(self):
        table = fill(new_table(), {})
        view = begin("exclusive")
        put(view + table[len(MNT):] + "/5999", b"theirs")
        conflicts, already_open = counter("conflicts"), counter("txns.open")
        importer = Child(lambda: self.try_import(table, many_rows()).returncode)
        wait_until(lambda: counter("txns.open") > already_open)
        control(view, "commit")
        self.assertEqual(importer.result(), 0)
        self.assertEqual(counter("conflicts"), conflicts + 1)
        self.assertIn(FILLER.encode(), get(f"{table}/5999"))

    def test_a_killed_import_leaves_nothing(self):
        table, view = new_table(), begin("exclusive")
        put("many.csv", many_rows().encode())
        already_open = counter("txns.open")
        with subprocess.Popen([TANDEMFS, "import", table, "many.csv", "--key", "id"]) as importer:
            wait_until(lambda: counter("txns.open") > already_open)
            importer.kill()
        control(view, "abort")
        wait_until(lambda: counter("txns.open") < already_open)
        self.missing(table)

    def test_progress_on_a_terminal(self):
        put("rows.csv", ROWS.encode())
        ours, theirs = pty.openpty()
        self.descriptors |= {ours, theirs}
        subprocess.run([TANDEMFS, "import", new_table(), "rows.csv", "--key", "id"], stderr=theirs,
                       check=True)
        shown = b""
        while not shown.endswith(b"\n"):
            shown += os.read(ours, 4096)
        self.assertRegex(shown, rb"reading row 1 \(\d+%\).*storing row 1.*imported 2 rows")


class Views(RowsCase):
    def test_both_work_in_a_transaction(self):
        view = begin()
        self.says(self.try_import(f"{view}/inside", ROWS + "1,c\n"), "duplicate")
        self.missing(f"{view}/inside")
        self.says(self.try_import(f"{view}/inside", ROWS), status=0)
        self.assertEqual(self.succeeds("export", "inside", "--format=csv", cwd=view), ROWS.encode())
        self.missing(f"{MNT}/inside")
        control(view, "commit")
        self.assertEqual(contents(f"{MNT}/inside"), RECORDS)

    def test_half_an_import_cannot_commit(self):
        view = begin()
        fill(f"{view}/half", {"2": b"old"})
        self.says(self.try_import(f"{view}/half", ROWS, "--new"), "line 3: ", "aborted")
        self.missing(view)
        self.missing(f"{MNT}/half")

    def test_no_row_is_stored_through_a_link(self):
        os.mkdir("outside")
        rows = f".key,.type,.data\na,link,{os.path.abspath('outside')}\na/b,text,x\n"
        for root in MNT, begin():
            self.says(self.try_import(f"{root}/linked", rows), "line 3: ", "Not a directory")
            self.lists("outside")


class Exports(RowsCase):
    def test_later_commits_do_not_show(self):
        table = f"{MNT}/hot/snapshot"
        self.says(self.try_import(table, many_rows()), status=0)
        with subprocess.Popen([TANDEMFS, "export", table], stdout=subprocess.PIPE) as exporter:
            exporter.stdout.readline()
            fill(table, {"5999": b"changed", "6000": b"added"})
            rest = exporter.stdout.readlines()
        self.assertEqual((exporter.returncode, len(rest)), (0, MANY - 1))
        self.assertEqual(rest[-1].decode(), '{"id":"5999","n":"%s"}\n' % FILLER)

    def test_failures_are_not_silent(self):
        table = fill(new_table(), RECORDS)
        with open("/dev/full", "wb") as full:
            self.says(subprocess.run([TANDEMFS, "export", table], stdout=full,
                                     stderr=subprocess.PIPE), "No space left")
        os.truncate(f"{table}/2", 1 << 30)
        self.says(tandemfs("export", table), "/2: ", "too large")


main()
