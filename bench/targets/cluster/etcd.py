"""An etcd of the lab's own, on loopback, with its default settings: it syncs every write."""
import http.client
import shutil
import socket
import tempfile
import time
from pathlib import Path

from ..figure import expect
from ..lab import Lab

HOST = "127.0.0.1"


def reserve_port() -> socket.socket:
    """While it is open, the kernel gives its port to nobody who does not ask for that number."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((HOST, 0))
    return holder


def is_healthy(port: int) -> bool:
    connection = http.client.HTTPConnection(HOST, port, timeout=10)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()


class Etcd:
    """It answers when the constructor returns, and runs until the lab is cleared."""

    def __init__(self, lab: Lab, count: int) -> None:
        lab.require("etcd", "etcd-server")
        holders = [reserve_port() for _ in range(2 * count)]
        ports = [holder.getsockname()[1] for holder in holders]
        urls = [f"http://{HOST}:{port}" for port in ports]
        self.urls, peers = urls[:count], urls[count:]
        everyone = ",".join(f"etcd{index}={peer}" for index, peer in enumerate(peers))
        servers = []
        for index, (url, peer) in enumerate(zip(self.urls, peers)):
            home = Path(tempfile.mkdtemp(dir=lab.folder))
            with open(home / "log", "wb") as log:
                # An empty environment, since etcd takes settings from it.
                servers.append(lab.start(
                    "env", "-i", str(shutil.which("etcd")), f"--name=etcd{index}",
                    f"--data-dir={home / 'data'}", f"--initial-cluster={everyone}",
                    f"--listen-client-urls={url}", f"--advertise-client-urls={url}",
                    f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}",
                    "--logger=zap", "--log-level=error", stdout=log, stderr=log))
        while not all(map(is_healthy, ports[:count])):
            expect(all(server.poll() is None for server in servers), "etcd did not start")
            time.sleep(0.05)
        for holder in holders:
            holder.close()
