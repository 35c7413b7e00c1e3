"""`.changes` as programs meet it. The store has `allow_other` if this runs as root."""

import errno
import os
import select
import signal

from support import (
    MNT, RENAME_EXCHANGE, Case, Child, begin, control, counter, elsewhere, get, main, put, rename,
    wait_until,
)

CHANGES = f"{MNT}/.changes"
STRANGER = 61001


def drain(descriptor):
    """All that a non-blocking handle has now."""
    text = b""
    try:
        while True:
            text += os.read(descriptor, 1 << 16)
    except BlockingIOError:
        return text


def batch(*lines):
    put(f"{MNT}/.batch", "".join(f"{line}\n" for line in lines).encode())


def threads():
    return len(os.listdir(f"/proc/{counter('pid')}/task"))


class Feed(Case):
    """Paths in lines are given without that of the test's own folder."""

    def setUp(self):
        super().setUp()
        self.here = os.path.relpath(".", MNT)
        self.feed = self.open(CHANGES, os.O_RDWR | os.O_NONBLOCK)

    def commits(self, text):
        commits, cursors = [[]], [[]]
        for line in os.fsdecode(text).replace(f"{self.here}/", "").splitlines():
            cursor, change = line.split(" ", 1)
            cursors[-1].append(int(cursor))
            if change == "commit":
                commits.append([])
                cursors.append([])
            else:
                commits[-1].append(change)
        self.assertEqual(commits.pop(), [])
        order = [cursor for same in cursors for cursor in set(same)]
        self.assertEqual(order, sorted(set(order)))
        self.assertEqual(len(order), len(commits))
        return [", ".join(changes) for changes in commits]

    def told(self, *commits):
        self.assertEqual(self.commits(drain(self.feed)), list(commits))


class Lines(Feed):
    def test_plain_calls(self):
        os.mkdir("d")
        put("d/f", b"1")
        put("d/f", b"2", "ab")
        os.chmod("d/f", 0o600)
        os.symlink("f", "d/l")
        os.rename("d/l", "d/f")
        os.rename("d", "e")
        os.unlink("e/f")
        os.rmdir("e")
        self.told("mkdir d", "put d/f", "put d/f", "put d/f", "put d/l", "mv d/l d/f", "mv d e",
                  "del e/f", "rmdir e")

    def test_what_changes_no_name_or_record_has_no_line(self):
        os.chmod(".", 0o775)
        os.utime(".")
        view = begin()
        put(f"{view}/{self.here}/f", b"1")
        control(view, "abort")
        with self.fails(errno.ECANCELED):
            batch("begin", f"put {self.here}/g 1", f"absent {self.here}/g", "commit")
        for engine in (b"hot", b"bulk"):
            put(f"{MNT}/.tables/bulk/engine", engine)
        self.told()

    def test_an_open_file_is_told_at_its_commit(self):
        file = self.open("f", os.O_WRONLY | os.O_CREAT)
        os.write(file, b"1")
        self.told()
        self.close(file)
        self.told("put f")

    def test_a_transaction_is_one_commit_in_the_order_of_its_changes(self):
        view = begin()
        with open(f"{view}/{self.here}/z", "wb", buffering=0) as file:
            for _ in range(3):
                file.write(bytes(5000))
        put(f"{view}/hot/a", b"1")
        os.rename(f"{view}/hot/a", f"{view}/{self.here}/a")
        self.told()
        control(view, "commit")
        self.told("put z, put hot/a, mv hot/a a")

    def test_paths_are_quoted_as_in_batch(self):
        for name in (b"a b", b'new\nline"', b"\xff"):
            os.mkdir(name)
        os.rename("a b", "c")
        self.told('mkdir "a b"', r'mkdir "new\nline\""', "mkdir \udcff", 'mv "a b" c')

    def test_a_path_follows_a_folder_that_was_renamed_meanwhile(self):
        os.makedirs("old/d")
        view = begin("snapshot")
        put(f"{view}/{self.here}/old/d/f", b"1")
        os.rename("old", "new")
        control(view, "commit")
        self.told("mkdir old", "mkdir old/d", "mv old new", "put new/d/f")

    def test_an_exchange_is_three_renames(self):
        os.mkdir("d")
        put("f", b"1")
        rename("d", "f", RENAME_EXCHANGE)
        self.told("mkdir d", "put f", "mv d .swap, mv f d, mv .swap f")


class Cursors(Feed):
    def test_a_view_gives_the_cursor_that_follows_on_from_it(self):
        put("before", b"1")
        view = begin("read-only")
        put("after", b"1")
        status = dict(line.split(b" ", 1) for line in get(f"{view}/.status").splitlines()[1:])
        control(view, "abort")
        os.read(self.feed, 3)
        os.write(self.feed, b" FROM  %s \r\n" % status[b"cursor"])
        self.told("put after")

    def test_a_line_that_is_not_understood_moves_nothing(self):
        put("f", b"1")
        for line in (b"from", b"from x", b"from -1", b"from 1 2", b"1", b"from " + 30 * b"9"):
            with self.fails(errno.EINVAL):
                os.write(self.feed, line + b"\n")
        self.told("put f")

    def test_a_cursor_from_the_future_gives_erange_until_another_is_written(self):
        now = counter("changes.cursor")
        with self.fails(errno.ERANGE):
            os.write(self.feed, b"from %d\n" % (now + 1))
        put("f", b"1")
        with self.fails(errno.ERANGE):
            os.read(self.feed, 100)
        os.write(self.feed, b"from %d\n" % now)
        self.told("put f")

    def test_a_slow_reader_gets_erange_and_writers_go_on(self):
        start = counter("changes.cursor")
        for _ in range(8):
            batch("begin", *(f"put {self.here}/{number:0200} 1" for number in range(100)), "commit")
        recent = counter("changes.cursor") - 2
        wait_until(lambda: counter("changes.oldest") > start)
        with self.fails(errno.ERANGE):
            os.read(self.feed, 100)
        with self.fails(errno.ERANGE):
            os.write(self.feed, b"from %d\n" % start)
        os.write(self.feed, b"from %d\n" % recent)
        self.assertEqual(drain(self.feed).count(b"\n"), 2 * 101)


class Waiting(Feed):
    def reader(self):
        descriptor = self.open(CHANGES, os.O_RDONLY)
        return Child(os.read, descriptor, 4096)

    def test_reads_that_wait_hold_no_thread_and_all_get_the_commit(self):
        before = threads()
        readers = []
        # One at a time, since requests that meet on a slow machine do get a worker each.
        for _ in range(12):
            readers.append(self.reader())
            readers[-1].wait_until_blocked()
        self.assertLess(threads(), before + len(readers) - 2)
        put("f", b"1")
        for reader in readers:
            self.assertEqual(self.commits(reader.result()), ["put f"])

    def test_a_signal_frees_a_read(self):
        for number in (signal.SIGTERM, signal.SIGKILL):
            reader = self.reader()
            reader.wait_until_blocked()
            os.kill(reader.pid, number)
            self.assertEqual(reader.wait(), -number)

    def test_a_read_goes_on_after_a_signal_that_is_handled(self):
        self.addCleanup(signal.signal, signal.SIGUSR1, signal.signal(signal.SIGUSR1, lambda *_: 0))
        reader = self.reader()
        reader.wait_until_blocked()
        os.kill(reader.pid, signal.SIGUSR1)
        put("f", b"1")
        self.assertEqual(self.commits(reader.result()), ["put f"])

    def test_poll(self):
        record = self.open("record", os.O_RDWR | os.O_CREAT)
        self.assertEqual(select.select([record, self.feed], [], [], 0)[0], [record])
        poller = Child(select.select, [self.feed], [], [])
        poller.wait_until_blocked()
        put("f", b"1")
        self.assertEqual(poller.result()[0], [self.feed])
        self.told("put f")
        self.assertEqual(select.select([self.feed], [], [], 0)[0], [])

    def test_epoll_wakes_for_each_commit(self):
        for flags in (select.EPOLLIN, select.EPOLLIN | select.EPOLLET):
            with select.epoll() as poller:
                poller.register(self.feed, flags)
                for _ in range(3):
                    put("f", b"1")
                    self.assertEqual(poller.poll(30), [(self.feed, select.EPOLLIN)])
                    self.told("put f")


class Permissions(Feed):
    def setUp(self):
        if os.geteuid() != 0:
            self.skipTest("needs root, to act as another user")
        super().setUp()
        for name, mode in (("open", 0o755), ("private", 0o700), ("passable", 0o711),
                           ("private/open", 0o755), ("own", 0o700)):
            os.mkdir(name, mode)
        os.chown("own", STRANGER, STRANGER)
        self.start = counter("changes.cursor")

    def told(self, *commits):
        def as_stranger():
            os.setgroups([])
            os.setgid(STRANGER)
            os.setuid(STRANGER)
            descriptor = os.open(CHANGES, os.O_RDWR | os.O_NONBLOCK)
            os.write(descriptor, b"from %d\n" % self.start)
            return drain(descriptor)

        self.assertEqual(self.commits(elsewhere(as_stranger)), list(commits))

    def test_a_user_is_told_of_the_folders_that_they_may_list(self):
        for folder in ("open", "private", "passable", "private/open", "own"):
            put(f"{folder}/f", b"1")
        os.rename("open/f", "private/secret")
        os.rename("private/open", "open/d")
        rename("own/f", "private/secret", RENAME_EXCHANGE)
        self.told("put open/f", "put own/f", "del open/f", "mkdir open/d", "del own/f, put own/f")

    def test_a_folder_must_be_open_both_before_and_after_the_commit(self):
        view = begin()
        there = f"{view}/{self.here}"
        for folder in ("new", "open/hidden"):
            os.mkdir(f"{there}/{folder}")
        for folder in ("new", "open/hidden", "private"):
            put(f"{there}/{folder}/secret", b"1")
        os.unlink(f"{there}/private/secret")
        os.chmod(f"{there}/new", 0o700)
        os.chmod(f"{there}/private", 0o755)
        os.rename(f"{there}/open/hidden", f"{there}/passable/hidden")
        control(view, "commit")
        put("private/f", b"1")
        self.told("mkdir new, mkdir open/hidden, rmdir open/hidden", "put private/f")


if __name__ == "__main__":
    main()
