"""Stores that are members of a cluster."""
import time
from collections.abc import Callable

from ..figure import expect
from ..lab import Lab
from ..store import Store
from .etcd import Etcd

PATIENCE = 120


def wait_until(condition: Callable[[], bool], problem: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        expect(time.monotonic() < deadline, f"{problem} after {PATIENCE} s")
        time.sleep(0.01)


def options_for(etcd: Etcd) -> dict[str, str]:
    return {"etcd": "+".join(etcd.urls), "cluster": "bench"}


def join(lab: Lab, etcd: Etcd) -> Store:
    """The first one founds the cluster."""
    return Store(lab, None, **options_for(etcd))


def has_role(store: Store, role: str) -> bool:
    return f"role {role}" in (store.point / ".stats").read_text().splitlines()


def catch_up(replica: Store, primary: Store) -> None:
    cursor = primary.counter("changes.cursor")
    wait_until(lambda: has_role(replica, "replica") and replica.counter("cluster.connected") == 1
               and replica.counter("changes.cursor") >= cursor, "the replica has not caught up")
