"""A faulty network in front of etcd's plain HTTP ports on loopback.

As a command, `proxy.py PORT...` prints a control port and the URL that leads to each PORT. A
connection to the control port takes one line, and answers with the number of requests caught:

    heal              traffic flows
    blackhole         nothing moves until `heal`, when all that waited is delivered
    refuse            connections are closed, and new ones refused
    drop TEXT [THEN]  the next request that puts a key with TEXT in it reaches etcd, but its reply
                      is lost with the connection. THEN, `blackhole` or `refuse`, follows at once
    hold TEXT [THEN]  likewise, but the request is kept from etcd
    spare COUNT       lets that many such requests pass first
    release           delivers the requests that were kept, and waits for etcd's replies
    count             does nothing
"""

import base64
import contextlib
import json
import re
import socket
import sys
import threading

from ports import HOST, Port

PIECE = 1 << 16
RELEASE_SECONDS = 30


def spawn(function, *arguments):
    """A connection that breaks ends its thread in silence."""

    def run():
        with contextlib.suppress(OSError):
            function(*arguments)

    threading.Thread(target=run, daemon=True).start()


def hang_up(*connections):
    for connection in connections:
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)


def dial(port):
    connection = socket.create_connection((HOST, port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def header(head, name):
    found = re.search(rb"^%s: *(.*?)\r$" % name, head, re.IGNORECASE | re.MULTILINE)
    return found and found[1].decode()


def keys_put(value):
    """The keys that a decoded transaction may put, at any depth."""
    if isinstance(value, dict):
        for name in value.keys() & {"request_put", "requestPut"}:
            yield base64.b64decode(value[name]["key"])
        value = list(value.values())
    for part in value if isinstance(value, list) else ():
        yield from keys_put(part)


class Link:
    """One connection. Requests pass whole, and replies as they come."""

    def __init__(self, proxy, client, target):
        self.proxy, self.client, self.target = proxy, client, target
        self.server = None
        self.sender = None  # the ID of the etcd member that called, if one did
        self.at_reply = None  # called in place of passing on the next reply

    def run(self):
        with self.client, self.client.makefile("rb") as requests, dial(self.target) as self.server:
            self.client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            replies = threading.Thread(target=self.pass_replies, daemon=True)
            replies.start()
            try:
                while self.pass_request(requests):
                    pass
            finally:
                hang_up(self.client, self.server)
                replies.join()

    def pass_request(self, requests):
        head = b""
        while (line := requests.readline()) != b"\r\n":
            if not line:
                return False
            if line.lower().startswith(b"expect:"):
                self.client.sendall(b"HTTP/1.1 100 Continue\r\n\r\n")
            else:
                head += line
        self.sender = header(head, b"X-Server-From")
        if header(head, b"Transfer-Encoding"):
            self.send(self.server, head + line)
            while piece := requests.read1(PIECE):
                self.send(self.server, piece)
            return False
        length = int(header(head, b"Content-Length") or 0)
        body = requests.read(length)
        if len(body) < length or not self.proxy.inspect(self, head + line, body):
            return False
        self.send(self.server, head + line + body)
        return True

    def pass_replies(self):
        with contextlib.suppress(OSError):
            while piece := self.server.recv(PIECE):
                if self.at_reply:
                    self.at_reply()
                    break
                self.send(self.client, piece)
        hang_up(self.client, self.server)

    def send(self, connection, data):
        self.proxy.wait_for_passage(self)
        connection.sendall(data)


class Proxy:
    """Has a port in front of each target. Thread-safe."""

    def __init__(self, targets):
        self.routes = [(Port(), target) for target in targets]
        self.urls = [port.url for port, _ in self.routes]
        self.changed = threading.Condition()
        self.listeners, self.links, self.held = [], set(), []
        self.stalls = self.trap = None
        self.caught = self.spared = 0
        self.heal()

    def heal(self):
        with self.changed:
            self.stalls = self.trap = None
            for port, target in () if self.listeners else self.routes:
                self.listeners.append(socket.create_server((HOST, port.number)))
                spawn(self.accept, self.listeners[-1], target)
            self.changed.notify_all()

    def blackhole(self, stalls=lambda link: True):
        with self.changed:
            self.stalls = stalls

    def refuse(self):
        with self.changed:
            hang_up(*self.listeners, *(link.client for link in self.links))
            self.listeners = []

    def drop(self, text, then="count"):
        with self.changed:
            self.trap = text.encode(), False, getattr(self, then)

    def hold(self, text, then="count"):
        with self.changed:
            self.trap = text.encode(), True, getattr(self, then)

    def spare(self, count):
        with self.changed:
            self.spared = int(count)

    def release(self):
        with self.changed:
            held, self.held = self.held, []
        for target, request in held:
            with dial(target) as server:
                server.settimeout(RELEASE_SECONDS)
                server.sendall(request)
                server.recv(PIECE)

    def count(self):
        return self.caught

    def accept(self, listener, target):
        with listener:
            while True:
                spawn(self.serve, listener, Link(self, listener.accept()[0], target))

    def serve(self, listener, link):
        with self.changed:
            self.links.add(link)
            if listener not in self.listeners:
                hang_up(link.client)
        try:
            link.run()
        finally:
            with self.changed:
                self.links.remove(link)

    def wait_for_passage(self, link):
        with self.changed:
            self.changed.wait_for(lambda: not (self.stalls and self.stalls(link)))

    def inspect(self, link, head, body):
        """Springs the trap if it is set for this request. Returns whether the request goes on."""
        with self.changed:
            if not self.trap or not head.startswith(b"POST /v3/kv/txn "):
                return True
            text, holds, then = self.trap
            if not any(text in key for key in keys_put(json.loads(body))):
                return True
            if self.spared:
                self.spared -= 1
                return True
            self.trap = None
            if holds:
                self.held.append((link.target, head + body))
                self.spring(then)
            else:
                link.at_reply = lambda: self.spring(then)
            return not holds

    def spring(self, then):
        with self.changed:
            then()
            self.caught += 1


def main():
    proxy = Proxy(map(int, sys.argv[1:]))
    with socket.create_server((HOST, 0)) as control:
        print(control.getsockname()[1], *proxy.urls, flush=True)
        while True:
            with control.accept()[0] as caller, caller.makefile() as lines:
                word, *arguments = lines.readline().split()
                getattr(proxy, word)(*arguments)
                caller.sendall(b"%d\n" % proxy.count())


if __name__ == "__main__":
    main()
