"""A new store in the lab, and its daemon."""
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .figure import KIB, Failure, expect
from .lab import Lab, detach, remove_home


class Store:
    """It starts mounted. As a context manager it is removed at the end."""

    def __init__(self, lab: Lab, program: Path | None = None, **options: int | str) -> None:
        self.lab = lab
        self.program = program or lab.program
        self.options = options
        self.home = Path(tempfile.mkdtemp(dir=lab.folder))
        self.point = self.home / "mnt"
        self.mount()

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        """After a failure it stays until the lab is cleared, so that its log can be shown."""
        if failure is None:
            self.remove()

    def mount(self) -> float:
        """Returns the seconds until the mount answers."""
        options = ",".join(f"{name}={value}" for name, value in self.options.items())
        start = time.monotonic()
        with open(self.home / "log", "ab") as log:
            self.daemon = self.lab.start(self.program, "mount", self.home / "store", self.point,
                                         "-f", "-o", options, stdout=log, stderr=log)
        while not os.path.exists(self.point / ".stats"):
            if self.daemon.poll() is not None:
                raise Failure(f"the daemon did not start: status {self.daemon.returncode}")
            time.sleep(0.001)
        return time.monotonic() - start

    def unmount(self) -> None:
        self.lab.run(self.lab.program, "umount", self.point)
        status = self.daemon.wait()
        expect(status == 0, f"the daemon ended with status {status}")

    def remount(self) -> None:
        self.unmount()
        self.mount()

    def kill(self) -> None:
        self.daemon.kill()
        self.daemon.wait()
        detach(self.point)

    def remove(self) -> None:
        self.daemon.kill()
        self.daemon.wait()
        remove_home(self.home)

    def freeze(self) -> None:
        """Stops the daemon, so that its background work cannot slow down another's measurement.
        Nothing may touch the mount meanwhile."""
        self.daemon.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.daemon.send_signal(signal.SIGCONT)

    @contextmanager
    def thawed(self) -> Iterator[None]:
        self.thaw()
        yield
        self.freeze()

    def make_table(self, name: str, engine: str) -> None:
        (self.point / name).mkdir()
        self.move_table(name, engine)

    def move_table(self, name: str, engine: str) -> None:
        control = self.point / ".tables" / name / "engine"
        tell(control, engine)
        expect(control.read_text() == f"{engine}\n", f"{name} is not in the {engine} engine")

    def begin(self, *words: str) -> Path:
        view = Path((self.point / ".begin").read_text().rstrip("\n"))
        for word in words:
            tell(view / ".ctl", word)
        return view

    def counter(self, name: str) -> int:
        lines = (self.point / ".stats").read_text().splitlines()
        return int(dict(line.split(" ", 1) for line in lines)[name])

    def resident(self) -> int:
        return memory_of(self.daemon, "VmRSS")

    def peak(self) -> int:
        return memory_of(self.daemon, "VmHWM")

    def allocated(self) -> int:
        """The bytes of disk that the store takes up."""
        total = 0
        for folder, _, names in os.walk(self.home / "store"):
            for name in [".", *names]:
                try:
                    total += os.lstat(Path(folder, name)).st_blocks * 512
                except FileNotFoundError:
                    pass  # the daemon has just retired it
        return total


def last_words(log: Path) -> str:
    return log.read_text(errors="replace")[-1000:].strip()


def tell(control: Path, word: str) -> None:
    with open(control, "wb", buffering=0) as file:
        file.write(f"{word}\n".encode())


def memory_of(process: "subprocess.Popen[bytes]", field: str) -> int:
    for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
        if line.startswith(f"{field}:"):
            return int(line.split()[1]) * KIB
    raise Failure("the daemon has ended")
