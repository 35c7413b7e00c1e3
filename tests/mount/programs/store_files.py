"""Reads and forges the files of an unmounted $STORE, from docs/format.md alone."""

import ctypes
import os
import struct

STORE = os.environ["STORE"]
SECTOR = 512
SECTOR_PAYLOAD = 486
BLOCK = 4096
PAGE = 8192
CHECKPOINT_HEADER = 80
ENGINES = ("hot", "bulk")

xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
xxh3.argtypes = (ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64)
xxh3.restype = ctypes.c_uint64


def checksum(data, seed=0):
    return xxh3(bytes(data), len(data), seed)


def sealed(data, seed=0):
    return struct.pack("<Q", checksum(data, seed)) + data


def read(path, offset=0, size=-1):
    with open(f"{STORE}/{path}", "rb") as file:
        file.seek(offset)
        return file.read(size)


def write(path, offset, data):
    with open(f"{STORE}/{path}", "r+b") as file:
        file.seek(offset)
        file.write(data)


def varint(number):
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + varint(number >> 7)


def ordered(number):
    length = (number.bit_length() + 7) // 8
    return bytes([length]) + number.to_bytes(length, "big")


class Checkpoint:
    def __init__(self, engine):
        data = read(f"{engine}/checkpoint")
        fields = struct.unpack_from("<5Q", data, 16)
        self.store_id, self.anchor, self.time, self.serial, self.log_start = fields
        self.frames = {}
        offset = CHECKPOINT_HEADER
        while size := struct.unpack_from("<I", data, offset + 8)[0]:
            self.frames[offset] = data[offset + 12:][:size]
            offset += 12 + size


class Page:
    def __init__(self, place):
        self.offset = (place - 1) * PAGE
        self.data = bytearray(read("bulk/pages", self.offset, PAGE))
        self.level, count = struct.unpack_from("<BxH", self.data, 16)
        self.prefix_start = PAGE - struct.unpack_from("<H", self.data, 24)[0]
        self.cells = []  # where each key's suffix and each value starts
        for start in struct.unpack_from(f"<{count}H", self.data, 32):
            key_size = struct.unpack_from("<H", self.data, start)[0]
            self.cells.append((start + 4, start + 4 + key_size))

    def holds(self, text):
        keys = (self.data[self.prefix_start:] + self.data[start:end] for start, end in self.cells)
        return text in self.data or any(text in key for key in keys)

    def children(self):
        return [struct.unpack_from("<I", self.data, value)[0] for _, value in self.cells]

    def save(self):
        write("bulk/pages", self.offset, sealed(self.data[8:], Checkpoint("bulk").store_id))


def main_tree():
    """The pages of the bulk engine's main tree, each before its children."""
    roots, _, *entries = Checkpoint("bulk").frames.values()
    places = [place for place, _ in struct.iter_unpack("<II", b"".join(entries))]

    def below(page_id):
        page = Page(places[page_id])
        yield page
        for child in page.children() if page.level else ():
            yield from below(child)

    return list(below(struct.unpack_from("<I", roots)[0]))


def append_commit(engine, changes):
    """Logs one small commit after a clean unmount. A value of None deletes its key."""
    marks = {name: Checkpoint(name) for name in ENGINES}
    mark = marks[engine]
    anchor = max(each.anchor for each in marks.values()) + 1
    body = b"".join(
        varint(len(key)) + (b"\0" + key if value is None else varint(len(value) + 1) + key + value)
        for key, value in sorted(changes.items())
    )
    time = anchor if engine == "hot" else mark.time + 1
    parts = 1 << ENGINES.index(engine)
    record = sealed(struct.pack("<4QB", len(body), anchor, time, mark.serial + 10, parts) + body)
    assert len(record) <= SECTOR_PAYLOAD
    tag = (checksum(engine.encode(), mark.store_id) | 1 << 63) ^ (mark.log_start * BLOCK // SECTOR)
    rest = struct.pack("<QH", 0, len(record)) + record.ljust(SECTOR_PAYLOAD, b"\0")
    folder = f"{engine}/log"
    blocks = struct.unpack("<Q", read(f"{folder}/{os.listdir(f'{STORE}/{folder}')[0]}", 24, 8))[0]
    segment, block = divmod(mark.log_start, blocks)
    sector = struct.pack("<QQ", checksum(rest, tag), tag) + rest
    write(f"{folder}/{segment:016x}", (1 + block) * BLOCK, sector)
