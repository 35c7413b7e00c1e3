"""A workload of `tandemfs bench`, steered from here. Its clients check what they read."""
import json
import subprocess
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .figure import Failure, expect
from .store import Store


@dataclass(frozen=True)
class Span:
    """The transactions that committed between two readings of time.monotonic()."""

    start: float
    end: float
    commits: int
    worst_ms: float


def rate(spans: Iterable[Span]) -> float:
    """Commits a second."""
    listed = list(spans)
    expect(bool(listed), "no time was measured")
    return sum(span.commits for span in listed) / sum(span.end - span.start for span in listed)


class Load:
    """Its tables are loaded when the constructor returns, and stay after finish()."""

    def __init__(self, store: Store, workload: str, **options: str | float) -> None:
        self._workload = workload
        self._process = store.lab.start(
            store.lab.program, "bench", store.point, workload, "--steer", "--keep",
            *(f"--{name}={value}" for name, value in options.items()),
            stdin=subprocess.PIPE, stderr=subprocess.PIPE)
        self.tables: list[str] = self._receive()["tables"]

    def start(self, variant: int = 0) -> None:
        self._send(f"start {variant}")

    def stop(self) -> list[Span]:
        """Returns one span, or one for each `interval` if that option was given."""
        self._send("stop")
        result = self._receive()
        expect(result["aborts"] == 0, f"{result['aborts']} transactions failed")
        spans = []
        origin = start = result["start_ns"] / 1e9
        for sample in result["timeline"] or [result]:
            end = origin + sample["seconds"]
            spans.append(Span(start, end, sample["commits"], sample["max_us"] / 1000))
            start = end
        return spans

    def run(self, seconds: float, variant: int = 0) -> list[Span]:
        self.start(variant)
        time.sleep(seconds)
        return self.stop()

    def finish(self) -> None:
        """The workload compares its tables with the commits that were acknowledged."""
        errors = self._process.communicate()[1]
        if self._process.returncode != 0:
            raise self._failure(errors)

    def _send(self, line: str) -> None:
        assert self._process.stdin
        try:
            self._process.stdin.write(f"{line}\n".encode())
            self._process.stdin.flush()
        except BrokenPipeError:
            raise self._failure(self._process.communicate()[1]) from None

    def _receive(self) -> Any:
        assert self._process.stdout
        line = self._process.stdout.readline()
        if not line.endswith(b"\n"):
            raise self._failure(self._process.communicate()[1])
        return json.loads(line)

    def _failure(self, errors: bytes) -> Failure:
        reason = errors.decode(errors="replace").partition("\n")[0]
        return Failure(f"the workload {self._workload} failed: {reason}")
