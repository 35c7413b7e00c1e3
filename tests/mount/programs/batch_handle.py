"""A client of .batch, and the base of its tests."""

import errno
import os
import shutil

from support import MNT, Case, read_all, write_all


class Handle:
    def __init__(self, flags=os.O_RDWR):
        self.descriptor = os.open(f"{MNT}/.batch", flags)

    def write(self, data):
        write_all(self.descriptor, data)

    def send(self, *lines):
        """Sends all the lines in one write."""
        self.write(os.fsencode("".join(line + "\n" for line in lines)))

    def read(self):
        return read_all(self.descriptor)

    def replies(self):
        """The pending lines. Errors lose their reason, which has to be there."""
        lines = os.fsdecode(self.read()).split("\n")
        assert lines.pop() == "", "the last reply has no newline"
        for index, line in enumerate(lines):
            if line.startswith("error "):
                words = line.split(" ", 2)
                assert len(words) == 3 or words[1] == "ECANCELED", f"no reason in {line!r}"
                lines[index] = "error " + words[1]
        return lines

    def close(self):
        os.close(self.descriptor)


class BatchCase(Case):
    """Each test runs at the mount point, with empty tables and an open handle."""

    def enter_folder(self):
        os.chdir(MNT)
        for table in "hot", "bulk":
            for entry in os.scandir(table):
                (shutil.rmtree if entry.is_dir(follow_symlinks=False) else os.unlink)(entry.path)
        self.handle = self.connect()

    def connect(self, flags=os.O_RDWR):
        handle = Handle(flags)
        self.descriptors.add(handle.descriptor)
        return handle

    def ask(self, *lines):
        self.handle.send(*lines)
        return self.handle.replies()

    def refused(self, line, *numbers):
        """The write fails with one of these errors, and the only reply names the same one."""
        with self.subTest(line[:60]):
            with self.assertRaises(OSError) as caught:
                self.handle.send(line)
            name = errno.errorcode[caught.exception.errno]
            self.assertEqual(self.handle.replies(), [f"error {name}"])
            self.assertIn(name, [errno.errorcode[number] for number in numbers])
        self.handle.read()
