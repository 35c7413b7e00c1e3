"""What a call of a stored procedure costs the daemon, against the same work as plain lines."""
import io
import json
import os
from collections.abc import Iterator

from .. import records
from ..figure import Figure, expect, number
from ..lab import Lab
from ..store import Store

ROUNDS = 5
KEYS = 10
PER_WRITE = 500

PROCEDURES = {
    "nothing": "",
    "copy": """
        for key = 0, 9 do
            local record = db.get("t/" .. key)
            if key < 2 then db.put("t/" .. key, record) end
        end""",
    "update": """
        for key = 0, 9 do
            local row = json.decode(db.get("t/" .. key))
            row.count = row.count + 1
            if key < 2 then db.put("t/" .. key, json.encode(row)) end
        end""",
}
ROW = json.dumps({"count": 0, "price": 12.5, **{f"field{i}": "x" * 12 for i in range(8)}})
LINES = "".join(["begin\n", *(f"get t/{key}\n" for key in range(KEYS)),
                 *(f"put t/{key} {ROW}\n" for key in range(2)), "commit\n"])


def processor_seconds(store: Store) -> float:
    """Of the daemon's threads, which do not end while it is busy."""
    threads = f"/proc/{store.daemon.pid}/task"
    total = 0
    for thread in os.listdir(threads):
        with open(f"{threads}/{thread}/schedstat") as file:
            total += int(file.read().split()[0])
    return total / 1e9


def microseconds(store: Store, text: str, writes: int) -> float:
    """For one transaction, of many in each write."""
    with io.FileIO(store.point / ".batch", "r+") as batch:
        before = processor_seconds(store)
        for _ in range(writes):
            records.send(batch, text.encode() * PER_WRITE)
            while batch.read(1 << 20):
                pass
        return (processor_seconds(store) - before) * 1e6 / (writes * PER_WRITE)


def measure(lab: Lab) -> Iterator[Figure]:
    writes = lab.count(40, 1)
    texts = {"lines": LINES} | {name: f"call {name}\n" for name in PROCEDURES}
    with Store(lab) as store:
        store.make_table("t", "hot")
        for key in range(KEYS):
            (store.point / "t" / str(key)).write_text(ROW)
        for name, source in PROCEDURES.items():
            (store.point / ".procs" / name).write_text(source)
        rounds = [{name: microseconds(store, text, writes) for name, text in texts.items()}
                  for _ in range(ROUNDS)]
        count = json.loads((store.point / "t" / "0").read_text())["count"]
        expect(count == writes * PER_WRITE, f"the last round counted {count} calls")
        expect(store.counter("procs.compiles") == len(PROCEDURES), "it compiled more than once")
    best = {name: min(each[name] for each in rounds) for name in texts}
    yield Figure("processor time of an empty call", best["nothing"], "µs", "best of five rounds")
    yield Figure("a call of 10 reads and 2 writes, against plain lines",
                 best["copy"] / best["lines"], "times",
                 f"{number(best['copy'])} and {number(best['lines'])} µs")
    yield Figure("the same call, decoding 10 JSON records and encoding 2", best["update"], "µs",
                 f"records of 10 fields and {len(ROW)} bytes")
