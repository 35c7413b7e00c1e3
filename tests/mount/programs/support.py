"""What the test programs share. They run under the bats fixture, which sets $MNT and $WORK."""

import contextlib
import ctypes
import errno
import os
import pickle
import random
import signal
import time
import traceback
import unittest

MNT = os.environ["MNT"]
WORK = os.environ["WORK"]
KIB = 1 << 10
MIB = 1 << 20
RENAME_NOREPLACE = 1
RENAME_EXCHANGE = 2
LIMIT_ERRORS = (errno.ENOSPC, errno.EFBIG, errno.E2BIG, errno.EMFILE)

libc = ctypes.CDLL(None, use_errno=True)


def checked(result):
    """Raises the error of a failed libc call."""
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def rename(old, new, flags=0):
    at_fdcwd = -100
    checked(libc.renameat2(at_fdcwd, os.fsencode(old), at_fdcwd, os.fsencode(new), flags))


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def get(path):
    with open(path, "rb", buffering=0) as file:
        return file.read()


def write_all(descriptor, data):
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(descriptor, rest):]


def read_all(descriptor):
    return b"".join(iter(lambda: os.read(descriptor, MIB), b""))


def put(path, data, mode="wb"):
    with open(path, mode, buffering=0) as file:
        write_all(file.fileno(), data)


def control(view, word):
    put(f"{view}/.ctl", word.encode() + b"\n")


def begin(*words):
    view = get(f"{MNT}/.begin").decode().rstrip("\n")
    for word in words:
        control(view, word)
    return view


def state(view):
    return get(f"{view}/.status").split(b"\n")[0].decode()


def counter(name):
    return int(dict(line.split() for line in get(f"{MNT}/.stats").decode().splitlines())[name])


def committed(path):
    """The bytes that a new transaction finds at a path outside any view, or None."""
    view = begin("read-only")
    try:
        return get(f"{view}/{os.path.relpath(path, MNT)}")
    except FileNotFoundError:
        return None
    finally:
        control(view, "abort")


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


class Child:
    """Calls a function in a forked process, which inherits the open descriptors."""

    def __init__(self, function, *arguments):
        self.pipe, child_end = os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                outcome = (function(*arguments), None)
            except Exception as error:
                if not isinstance(error, OSError):
                    traceback.print_exc()
                outcome = (None, error)
            try:
                write_all(child_end, pickle.dumps(outcome))
            finally:
                os._exit(0)
        os.close(child_end)

    def result(self):
        """Waits for the process. Returns what the function returned, or raises what it raised."""
        data = read_all(self.pipe)
        status = self.wait()
        assert status == 0, f"the child ended with status {status}"
        value, error = pickle.loads(data)
        if error:
            raise error
        return value

    def wait(self):
        """Returns the exit status, or the negated signal that ended the process."""
        status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        os.close(self.pipe)
        return status

    def has_exited(self):
        return os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None

    def wait_until_blocked(self):
        """Returns once the process sleeps in one and the same call for a while."""

        def sample():
            assert not self.has_exited(), "the call did not wait"
            lines = get(f"/proc/{self.pid}/status").splitlines()
            return [line for line in lines if line.startswith((b"State", b"voluntary"))]

        def blocked():
            before = sample()
            time.sleep(0.05)
            return sample() == before and b"running" not in before[0]

        wait_until(blocked)


def elsewhere(function, *arguments):
    """The function's result in another process."""
    return Child(function, *arguments).result()


def killed_after(function, number=signal.SIGKILL):
    """Calls the function in another process, which a signal then kills with its files open."""

    def victim():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        function()
        os.kill(os.getpid(), number)

    status = Child(victim).wait()
    assert status == -number, f"the writer ended with status {status} before the signal"


class Case(unittest.TestCase):
    """Each test runs in a new folder under the program's working folder."""

    def setUp(self):
        self.descriptors = set()
        self.addCleanup(os.chdir, os.getcwd())
        self.enter_folder()

    def enter_folder(self):
        name = self.id().split(".", 1)[1]
        os.mkdir(name)
        os.chdir(name)

    def tearDown(self):
        for descriptor in self.descriptors:
            os.close(descriptor)

    def open(self, path, flags, mode=0o644):
        descriptor = os.open(path, flags, mode)
        self.descriptors.add(descriptor)
        return descriptor

    def close(self, descriptor):
        self.descriptors.remove(descriptor)
        os.close(descriptor)

    @contextlib.contextmanager
    def fails(self, *numbers):
        with self.assertRaises(OSError) as caught:
            yield
        names = [errno.errorcode[number] for number in numbers]
        self.assertIn(errno.errorcode[caught.exception.errno], names)

    def same_bytes(self, actual, expected):
        if actual != expected:
            self.assertIsNotNone(actual)
            at = len(os.path.commonprefix([actual, expected]))
            self.fail(f"{len(actual)} bytes for {len(expected)}, differing from offset {at}: "
                      f"{actual[at:at + 40]} for {expected[at:at + 40]}")

    def holds(self, path, expected):
        self.same_bytes(get(path), expected)
        self.assertEqual(os.stat(path).st_size, len(expected))

    def missing(self, path):
        with self.fails(errno.ENOENT):
            os.lstat(path)

    def lists(self, folder, *names):
        self.assertEqual(sorted(os.listdir(folder)), sorted(names))


def main():
    os.umask(0o022)
    unittest.main()
