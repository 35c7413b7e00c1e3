"""A million CSV rows, beside the `.import` of SQLite's shell; and the memory for more."""
import math
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from ..figure import MIB, Figure, expect
from ..lab import Lab
from ..store import Store

HEADER = b"id,name,city,mail,amount\n"
CITIES = [b"Oslo", b"Lima", "Köln".encode(), b'"Washington, D.C."', b"Nairobi"]
ROUNDS = {"ascending": 3, "scattered": 1}
LARGER = 3


def row(key: int) -> bytes:
    return b"%d,Person %d,%s,p%d@example.org,%d.50\n" % (key, key, CITIES[key % 5], key, key % 997)


def write_file(path: Path, count: int, scattered: bool) -> None:
    step = 1
    if scattered:
        step = next(at for at in range(round(0.618 * count), count) if math.gcd(at, count) == 1)
    with open(path, "wb") as file:
        file.write(HEADER)
        file.writelines(row(at * step % count) for at in range(count))


def timed(lab: Lab, *command: str | Path) -> float:
    start = time.monotonic()
    lab.run(*command)
    return time.monotonic() - start


def import_into_sqlite(lab: Lab, file: Path, count: int) -> float:
    database = file.with_name("peer.db")
    lab.run("sqlite3", database, "CREATE TABLE t (id TEXT PRIMARY KEY, name, city, mail, amount)")
    seconds = timed(lab, "sqlite3", "-cmd", f".cd '{file.parent}'", database,
                    f".import --csv --skip 1 {file.name} t")
    stored = int(lab.run("sqlite3", database, "SELECT count(*) FROM t"))
    expect(stored == count, f"SQLite has {stored} rows, not {count}")
    database.unlink()
    return seconds


def import_into_store(store: Store, file: Path) -> tuple[float, int]:
    """Returns the seconds, and the command's peak memory."""
    report = store.home / "peak"
    seconds = timed(store.lab, "time", "--format", "%M", "--output", report, store.lab.program,
                    "import", store.point / "t", file, "--key", "id")
    return seconds, int(report.read_text()) * 1024


def verify(store: Store, count: int) -> float:
    """Kills the daemon and compares every row. Returns the seconds that the export took."""
    store.kill()
    store.mount()
    start = time.monotonic()
    exported = store.lab.run(store.lab.program, "export", store.point / "t", "--format", "csv")
    seconds = time.monotonic() - start
    expect(exported == HEADER + b"".join(map(row, sorted(range(count), key=str))),
           "a row is missing or wrong after the import")
    return seconds


def await_absorption(store: Store) -> float:
    """Returns the seconds for which the daemon went on moving the rows into its tree."""
    start = time.monotonic()
    while store.counter("bulk.absorbing"):
        time.sleep(0.02)
    return time.monotonic() - start


def compare(lab: Lab, file: Path, count: int, order: str) -> Figure:
    ours, theirs = [], []
    for left in reversed(range(ROUNDS[order])):
        theirs.append(import_into_sqlite(lab, file, count))
        with Store(lab) as store:
            ours.append(import_into_store(store, file)[0])
            exported = "" if left else f"; exported in {verify(store, count):.1f} s"
    mine, peer = statistics.median(ours), statistics.median(theirs)
    return Figure(f"import of {order} keys, against SQLite", mine / peer, "times",
                  f"{count:,} rows in {mine:.2f} s against {peer:.2f} s{exported}", at_most=1)


def peaks(lab: Lab, file: Path) -> tuple[int, int, float]:
    """The pool is small, so that both files fill it."""
    with Store(lab, pool=lab.pool(64 * MIB)) as store:
        command = import_into_store(store, file)[1]
        absorbing = await_absorption(store)
        return command, store.peak(), absorbing


def measure(lab: Lab) -> Iterator[Figure]:
    lab.require("sqlite3", "sqlite3")
    lab.require("time", "time")
    count = lab.count(1_000_000)
    file = lab.folder / "files" / "rows.csv"
    file.parent.mkdir()
    for order in ROUNDS:
        lab.note(f"{order} keys")
        write_file(file, count, order == "scattered")
        yield compare(lab, file, count, order)
    lab.note("memory")
    *small, absorbing = peaks(lab, file)
    yield Figure("background work after the commit", absorbing, "s", f"{count:,} rows")
    write_file(file, LARGER * count, True)
    for who, before, after in zip(("command", "daemon"), small, peaks(lab, file)):
        yield Figure(f"peak memory of the {who} for {LARGER} times the rows", after / before,
                     "times", f"{after / MIB:.0f} MiB against {before / MIB:.0f} MiB",
                     at_most=1.25)
