"""Runs of `tandemfs bench`, as series."""
import json
from typing import Any

from ..figure import MIB
from ..lab import Lab
from ..store import Store
from .results import Label, Result, Series

COLUMNS = ("p50_us", "p99_us", "commits_per_sync")


def series_of(row: dict[str, Any], labels: dict[str, Label]) -> Series:
    tries = row["commits"] + row["aborts"]
    figures = {name: row[name] for name in COLUMNS}
    figures["aborts"] = round(100 * row["aborts"] / tries, 2) if tries else None
    who = {name: row[name] for name in ("system", "mode", "clients")}
    return Series(labels | row["variant"] | who, row["commits_per_second"], row["lowest"],
                  row["highest"], figures | row["figures"])


def bench(store: Store, result: Result, workload: str, *, seconds: float, rounds: int,
          labels: dict[str, Label] | None = None, **options: Label) -> None:
    """Adds a series for each row that it prints. `seconds` and `rounds` are those of full scale.
    The tables stay, since removing the store is quicker."""
    lab = store.lab
    options |= {"seconds": f"{lab.seconds(seconds, 0.005):g}", "rounds": lab.count(rounds, 1)}
    words = [workload, *(word for name, value in options.items()
                         for word in (f"--{name}", str(value)))]
    mounted = ",".join(f"{name}={value // MIB}M" if value % MIB == 0 else f"{name}={value}"
                       for name, value in store.options.items())
    result.commands.append(" ".join(["tandemfs bench db", *words])
                           + (f"  # {mounted}" if mounted else ""))
    report = json.loads(lab.run(lab.program, "bench", store.point, *words, "--json", "--keep"))
    result.series += [series_of(row, labels or {}) for row in report["results"]]


def bench_once(lab: Lab, result: Result, workload: str, *, seconds: float, rounds: int,
               **options: Label) -> None:
    """On a new store with the default options."""
    with Store(lab) as store:
        bench(store, result, workload, seconds=seconds, rounds=rounds, labels=None, **options)
