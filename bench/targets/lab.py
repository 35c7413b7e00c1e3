"""What the rows work in: a folder, the scale, and the processes that they start.

A call into a stuck mount ignores signals. So a time limit kills every process started here, the
daemons included, and that makes the call fail.
"""
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .figure import MIB, Failure, expect

LEAST_POOL = 8 * MIB


class Lab:
    def __init__(self, program: Path, folder: Path, scale: float, plots: Path | None) -> None:
        self.program = program
        self.folder = folder
        self.scale = scale
        self.plots = plots
        self._children: list[subprocess.Popen[bytes]] = []
        self._start = time.monotonic()

    def count(self, full: int, least: int = 20) -> int:
        return max(round(full * self.scale), least)

    def seconds(self, full: float, least: float) -> float:
        return max(full * self.scale, least)

    def pool(self, full: int) -> int:
        return self.count(full, LEAST_POOL)

    def note(self, text: str) -> None:
        print(f"{time.monotonic() - self._start:6.0f} s  {text}", file=sys.stderr, flush=True)

    def require(self, tool: str, package: str) -> None:
        expect(shutil.which(tool) is not None, f"{tool} is missing; install the package {package}")

    def start(self, *command: str | Path, stdin: int = subprocess.DEVNULL,
              stdout: int | IO[bytes] = subprocess.PIPE,
              stderr: int | IO[bytes] | None = None) -> "subprocess.Popen[bytes]":
        """Call it from the main thread: the child is killed when the calling thread ends."""
        child = subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *command], cwd=self.folder,
                                 stdin=stdin, stdout=stdout, stderr=stderr)
        self._children.append(child)
        return child

    def run(self, *command: str | Path) -> bytes:
        """Returns the output of a command, which must succeed."""
        child = self.start(*command, stderr=subprocess.PIPE)
        output, errors = child.communicate()
        expect(child.returncode == 0, f"{command[0]} ended with status {child.returncode}: "
                                      f"{errors.decode(errors='replace')[-300:]}")
        return output

    def kill_children(self) -> None:
        for child in list(self._children):
            child.kill()

    def exit_on_signals(self) -> None:
        def interrupt(number: int, _: object) -> None:
            # First, since closing a file on a frozen mount would wait for ever.
            self.kill_children()
            raise SystemExit(128 + number)

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, interrupt)

    def clear(self) -> None:
        """Ends all processes, and leaves the folder empty."""
        self.kill_children()
        while self._children:
            self._children.pop().wait()
        for home in self.folder.iterdir():
            remove_home(home)

    @contextmanager
    def time_limit(self, seconds: float) -> Iterator[None]:
        deadline = time.monotonic() + seconds
        timer = threading.Timer(seconds, self.kill_children)
        timer.start()
        try:
            yield
        except (Failure, OSError) as error:
            if time.monotonic() < deadline:
                raise
            raise Failure(f"not finished after {seconds:.0f} s") from error
        finally:
            timer.cancel()


def detach(point: Path) -> None:
    """Clears a dead mount, if there is one."""
    subprocess.run(["fusermount3", "-uzq", point], stderr=subprocess.DEVNULL, timeout=60)


def remove_home(home: Path) -> None:
    """Removes a store's folder, once its daemon has ended. A benchmark that was killed may have
    left the mount of its empty daemon there, and a PostgreSQL that is still stopping."""
    detach(home / "mnt")
    for peer in home.glob("tandemfs-bench-*"):
        detach(peer / "empty")
        deadline = time.monotonic() + 10
        while peer.exists() and time.monotonic() < deadline:
            shutil.rmtree(peer, ignore_errors=True)
    shutil.rmtree(home)
