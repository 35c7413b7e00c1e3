"""One life of a daemon, and the calls into its mount."""

import contextlib
import os
import subprocess
import time

READ_SIZE = 1 << 16


class Mount:
    """Paths start from a descriptor of the root. After a kill they then give an error, and do not
    lead to the empty folder below or to the next daemon."""

    def __init__(self, command, folder, name="", log=None):
        """Only the mounts of a cluster have a name."""
        self.folder, self.name = folder, name
        self.killed = False
        self.daemon = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log)
        while not os.path.exists(f"{folder}/.stats"):
            assert self.daemon.poll() is None, "the daemon did not start"
            time.sleep(0.005)
        self.root = os.open(folder, os.O_PATH)

    def kill(self):
        assert self.daemon.poll() is None, "the daemon died by itself"
        self.killed = True
        self.daemon.kill()
        self.daemon.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """No client may be left."""
        os.close(self.root)
        if self.killed:
            subprocess.run(["fusermount3", "-uz", self.folder], check=True)
        else:
            self.daemon.terminate()
            assert self.daemon.wait() == 0, f"the daemon's status was {self.daemon.returncode}"

    @contextlib.contextmanager
    def open(self, path, flags):
        descriptor = os.open(path, flags, 0o644, dir_fd=self.root)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    def get(self, path):
        """Makes one read, since under `read-committed` a second could meet another commit."""
        try:
            with self.open(path, os.O_RDONLY) as descriptor:
                return os.read(descriptor, READ_SIZE)
        except FileNotFoundError:
            return None

    def put(self, path, data, flags=os.O_TRUNC):
        with self.open(path, os.O_WRONLY | os.O_CREAT | flags) as descriptor:
            assert os.write(descriptor, data) == len(data), f"a short write to {path}"

    def counters(self):
        lines = self.get(".stats").decode().splitlines()
        return {name: int(value) if value.isdigit() else value
                for name, value in map(str.split, lines)}
