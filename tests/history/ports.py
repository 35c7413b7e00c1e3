"""Loopback ports that stay reserved while their server is down.

As a command, `ports.py COUNT` prints that many on one line and keeps them until it is killed.
"""

import signal
import socket
import sys

HOST = "127.0.0.1"


class Port:
    """A socket that is bound but does not listen. The kernel gives its port to nobody who asks for
    a free one, and refuses connections until a server with SO_REUSEADDR listens there too."""

    def __init__(self):
        self.holder = socket.socket()
        self.holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.holder.bind((HOST, 0))
        self.number = self.holder.getsockname()[1]
        self.url = f"http://{HOST}:{self.number}"


if __name__ == "__main__":
    ports = [Port() for _ in range(int(sys.argv[1]))]
    print(*(port.number for port in ports), flush=True)
    signal.pause()
