"""Private mmap, and the other calls that read through the page cache."""

import mmap
import os

from support import WORK, Case, get, main, noise, put


def mapped(path):
    with open(path, "rb") as file:
        return mmap.mmap(file.fileno(), 0, flags=mmap.MAP_PRIVATE)


class Mappings(Case):
    def test_shows_the_bytes(self):
        for size in 1, 4096, 300001:
            put(str(size), noise(size))
            with mapped(str(size)) as memory:
                self.same_bytes(memory[:], noise(size))

    def test_changes_stay_private(self):
        put("f", b"original")
        with mapped("f") as memory:
            memory[:4] = b"XXXX"
            self.assertEqual(memory[:], b"XXXXinal")
        self.holds("f", b"original")

    def test_a_new_mapping_shows_the_latest_bytes(self):
        for seed, mode in enumerate(["wb", "wb", "r+b"]):
            put("f", noise(9000, seed), mode)
            with mapped("f") as memory:
                self.same_bytes(memory[:], noise(9000, seed))

    def test_outlives_the_name(self):
        put("f", noise(300000))
        with mapped("f") as memory:
            os.unlink("f")
            self.same_bytes(memory[:], noise(300000))

    def test_sendfile_gives_the_latest_bytes(self):
        for size in 9000, 20000, 100:
            put("f", noise(size, size))
            with open("f", "rb") as source, open(f"{WORK}/sent", "wb") as target:
                while os.sendfile(target.fileno(), source.fileno(), None, 1 << 20):
                    pass
            self.same_bytes(get(f"{WORK}/sent"), noise(size, size))


main()
