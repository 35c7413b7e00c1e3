"""How long no member takes writes: after a kill, after a freeze, and in a handover."""
import errno
import statistics
import threading
import time
from collections.abc import Callable, Iterator

from ..figure import Figure, expect
from ..lab import Lab
from ..store import Store, tell
from .etcd import Etcd
from .member import catch_up, join, wait_until

ETCD_MEMBERS = 3
PAUSE = 0.002
NOTHING_WRITTEN = (errno.EROFS, errno.ECANCELED)


class Writer:
    """Keeps trying to add to a counter on one member, until an outcome is unknown."""

    def __init__(self, store: Store) -> None:
        self.acknowledged: list[float] = []
        self.in_doubt = 0
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._write, args=[store], daemon=True)
        self._thread.start()

    def first(self) -> float:
        wait_until(lambda: bool(self.acknowledged or self.in_doubt), "no write has succeeded")
        expect(bool(self.acknowledged), "the first write failed, and not with EROFS")
        return self.acknowledged[0]

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()

    def _write(self, store: Store) -> None:
        while not self.in_doubt and not self._stopped.wait(PAUSE):
            try:
                tell(store.point / ".batch", "add counts/n 1")
                self.acknowledged.append(time.monotonic())
            except OSError as error:
                self.in_doubt += error.errno not in NOTHING_WRITTEN


# Gets the primary, the replica and their writers. Returns the seconds without writes, and leaves
# the old primary mounted.
Event = Callable[[Store, Store, Writer, Writer], float]


def kill(primary: Store, _: Store, old: Writer, new: Writer) -> float:
    start = time.monotonic()
    primary.kill()
    resumed = new.first()
    old.stop()
    primary.mount()
    return resumed - start


def freeze(primary: Store, _: Store, __: Writer, new: Writer) -> float:
    start = time.monotonic()
    primary.freeze()
    try:
        return new.first() - start
    finally:
        primary.thaw()


def hand_over(_: Store, replica: Store, old: Writer, new: Writer) -> float:
    replica.lab.run(replica.lab.program, "cluster", "promote", replica.point)
    resumed = new.first()
    old.stop()
    return resumed - old.acknowledged[-1]


def count_on(store: Store) -> int:
    return int((store.point / "counts" / "n").read_text())


def run_round(primary: Store, replica: Store, event: Event, delay: float) -> float:
    before = count_on(primary)
    writers = old, new = Writer(primary), Writer(replica)
    try:
        old.first()
        time.sleep(delay)
        expect(not new.acknowledged and not old.in_doubt, "the primary changed by itself")
        seconds = event(primary, replica, old, new)
    finally:
        for writer in writers:
            writer.stop()
    catch_up(primary, replica)
    least = before + len(old.acknowledged) + len(new.acknowledged)
    count = count_on(replica)
    expect(least <= count <= least + old.in_doubt + new.in_doubt,
           f"the counter is {count}, after {least} acknowledged additions")
    expect(count_on(primary) == count, "the old primary differs from the new one")
    return seconds


def run_rounds(lab: Lab, event: Event, rounds: int) -> list[float]:
    """The members swap roles in each round. The delays differ, so that the events fall on all
    parts of the time between two renewals of the lease."""
    etcd = Etcd(lab, ETCD_MEMBERS)
    primary = join(lab, etcd)
    (primary.point / "counts").mkdir()
    (primary.point / "counts" / "n").write_text("0\n")
    replica = join(lab, etcd)
    times = []
    for index in range(rounds):
        times.append(run_round(primary, replica, event,
                               lab.seconds(0.5 + 2 * index / rounds, 0.05)))
        primary, replica = replica, primary
    return times


def figures(name: str, times: list[float], unit: str, bound: float) -> Iterator[Figure]:
    basis = f"{len(times)} rounds; two daemons, one writer on each, {ETCD_MEMBERS} etcd members"
    yield Figure(f"{name}, median", statistics.median(times), unit, basis)
    yield Figure(f"{name}, worst", max(times), unit, "the same; no acknowledged write was lost",
                 at_most=bound)


def measure_kill(lab: Lab) -> Iterator[Figure]:
    times = run_rounds(lab, kill, lab.count(10, 1))
    yield from figures("writes resume after the primary is killed", times, "s", 7)


def measure_freeze(lab: Lab) -> Iterator[Figure]:
    times = run_rounds(lab, freeze, lab.count(10, 1))
    yield from figures("writes resume after the primary is frozen", times, "s", 7)


def measure_handover(lab: Lab) -> Iterator[Figure]:
    times = [1000 * seconds for seconds in run_rounds(lab, hand_over, lab.count(20, 2))]
    yield from figures("time without a writable member in a handover", times, "ms", 1000)
