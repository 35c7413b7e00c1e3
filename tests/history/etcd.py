"""Private etcd members on loopback, which talk to each other through a proxy."""

import http.client
import json
import shutil
import subprocess

from ports import HOST, Port
from proxy import Proxy
from waiting import wait_until

# An election then fits into the shortest lease, so that some primaries outlast one and some do not.
TIMING = "--heartbeat-interval", "100", "--election-timeout", "600"


class Etcd:
    def __init__(self, folder, count):
        self.folder = folder
        self.ports, self.peer_ports = ([Port() for _ in range(count)] for _ in range(2))
        self.network = Proxy(port.number for port in self.peer_ports)
        self.processes = {}

    def __enter__(self):
        for index in range(len(self.ports)):
            self.start(index)
        return self

    def __exit__(self, *_):
        for index in self.processes:
            self.kill(index)

    def start(self, index):
        """It does not sync, since no fault here cuts the power."""
        name, url = f"etcd{index}", self.ports[index].url
        peers = ",".join(f"etcd{n}={peer}" for n, peer in enumerate(self.network.urls))
        with open(f"{self.folder}/{name}.log", "a") as log:
            self.processes[index] = subprocess.Popen([
                shutil.which("etcd"), "--name", name, "--data-dir", f"{self.folder}/{name}",
                "--listen-client-urls", url, "--advertise-client-urls", url,
                "--listen-peer-urls", self.peer_ports[index].url, "--initial-cluster", peers,
                "--initial-advertise-peer-urls", self.network.urls[index], *TIMING, "--pre-vote",
                "--unsafe-no-fsync", "--logger", "zap", "--log-level", "error",
            ], stdin=subprocess.DEVNULL, stdout=log, stderr=log, env={})

    def kill(self, index):
        self.processes[index].kill()
        self.processes[index].wait()

    def cut_off(self, index):
        """Parts it from its peers until the network heals. Clients still reach it."""
        status = wait_until(lambda: self.status(index), "etcd answers")
        port, identity = self.peer_ports[index].number, int(status["header"]["member_id"])
        self.network.blackhole(lambda link: link.target == port or link.sender == f"{identity:x}")

    def status(self, index):
        connection = http.client.HTTPConnection(HOST, self.ports[index].number, timeout=2)
        try:
            connection.request("POST", "/v3/maintenance/status", "{}")
            reply = connection.getresponse()
            return json.load(reply) if reply.status == 200 else None
        except (OSError, http.client.HTTPException):
            return None
        finally:
            connection.close()

    def leader(self, without=None):
        """Waits until all members but that one follow one of them, and returns its index."""

        def agreed():
            states = {n: self.status(n) for n in range(len(self.ports)) if n != without}
            if not all(states.values()):
                return []
            return [n for n, state in states.items() if
                    {other.get("leader") for other in states.values()} ==
                    {state["header"]["member_id"]}]

        return wait_until(agreed, "etcd has a leader")[0]
