"""A mount without etcd=, against another build. The same client program drives both."""
import statistics
from collections.abc import Iterator
from pathlib import Path

from ..figure import Figure, number
from ..lab import Lab
from ..load import Load, Span, rate
from ..store import Store
from .throughput import CLIENTS, micro_options

MIXES = ("read-write", "read-only")
# However noisy the machine, a loss of more than this many percent is a miss.
MOST_NOISE = 3


def run_pair(lab: Lab, programs: list[Path]) -> list[list[float]]:
    """For each program, the rate of each mix, from short turns on new stores."""
    turn = min(lab.seconds(2.5, 0.02), 0.25)
    stores = [Store(lab, program) for program in programs]
    loads = {}
    for store in stores:
        loads[store] = Load(store, "micro", **micro_options(lab) | {"mix": ",".join(MIXES)})
        loads[store].run(2 * turn)
        store.freeze()
    spans: dict[Store, list[list[Span]]] = {store: [[] for _ in MIXES] for store in stores}
    for index in range(2 * lab.count(4, 1)):
        for store in reversed(stores) if index % 2 else stores:
            with store.thawed():
                for variant, measured in enumerate(spans[store]):
                    measured += loads[store].run(turn, variant)
    for store in stores:
        store.thaw()
        loads[store].finish()
        store.remove()
    return [list(map(rate, spans[store])) for store in stores]


def measure(lab: Lab, before: Path) -> Iterator[Figure]:
    """Two stores of one build differ too, so each pair of stores is one sample."""
    pairs = []
    for _ in range(lab.count(4, 1)):
        pairs.append(run_pair(lab, [lab.program, before]))
        pairs.append(run_pair(lab, [before, lab.program])[::-1])
    for variant, mix in enumerate(MIXES):
        new, old = ([pair[side][variant] for pair in pairs] for side in (0, 1))
        losses = [100 * (1 - ours / theirs) for ours, theirs in zip(new, old)]
        noise = 2 * statistics.stdev(losses) / len(losses) ** 0.5
        yield Figure(f"throughput lost without `etcd=`, `micro` {mix}", statistics.mean(losses),
                     "%", f"{number(statistics.mean(new))} a second against "
                     f"{number(statistics.mean(old))} before; {CLIENTS} clients, {len(pairs)} "
                     f"pairs of stores; two standard errors are {number(noise)}%",
                     at_most=min(noise, MOST_NOISE))
