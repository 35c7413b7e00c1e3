"""Secondary indexes: .tables/NAME/indexes and .by."""

import errno
import json
import os
import random
from decimal import Decimal

from batch_handle import BatchCase
from support import (MNT, MIB, Child, begin, control, get, killed_after, main, put, state,
                     write_all)

LEVELS = "serializable", "snapshot", "read-committed"


def record(**fields):
    return json.dumps(fields).encode() + b"\n"


def escaped(text):
    name = "".join(f"%{ord(c):02X}" if c in "/%\x7f" or c < " " else c for c in text)
    return {"": "%", ".": "%2E", "..": "%2E%2E"}.get(name, name)


class IndexCase(BatchCase):
    """Each test has a new table `t`, in the engine of its class."""

    engine = "hot"

    def enter_folder(self):
        os.chdir(MNT)
        # The tables of earlier tests stay, for the check of the store that follows.
        for table in {"t", "u", "renamed"} & set(os.listdir()):
            os.rename(table, f"old-{os.stat(table).st_ino}")
        self.handle = self.connect()
        self.make_table("t")

    def make_table(self, name):
        os.mkdir(name)
        put(f".tables/{name}/engine", self.engine.encode())

    def define(self, text, mode="wb", table="t"):
        put(f".tables/{table}/indexes", text.encode(), mode)

    def defined(self, text, table="t"):
        self.assertEqual(get(f".tables/{table}/indexes").decode(), text)

    def shows(self, folder, expected):
        """The index has these values and records, in this order."""
        found = [(value, os.listdir(f"{folder}/{value}")) for value in os.listdir(folder)]
        self.assertEqual(found, [(value, names.split()) for value, names in expected.items()])

    def load(self, records):
        lines = [b"putn t/%s %d\n%s" % (name.encode(), len(data), data)
                 for name, data in records.items()]
        self.handle.write(b"begin\n" + b"".join(lines) + b"commit\n")
        self.handle.read()


class Definitions(IndexCase):
    def test_lines_are_read_loosely_and_shown_plainly(self):
        self.define('\ufeff# people\r\n\r\n  city \r\nmail\tUNIQUE\r\n"first name"\n"#"\na/b.c')
        self.defined('city\nmail unique\n"first name"\n"#"\na/b.c\n')
        self.lists(".by/t", "#", "a%2Fb.c", "city", "first name", "mail")

    def test_appending_adds_and_replacing_removes(self):
        put("t/1", record(a=1, b=2, c=3))
        self.define("a\n")
        self.define("b\n", "ab")
        self.defined("a\nb\n")
        self.define("b\nc\n")
        self.lists(".by/t", "b", "c")
        self.define("")
        self.defined("")
        self.missing(".by/t/b")

    def test_an_index_that_stays_is_not_rebuilt_or_lifted(self):
        self.define("a\nb unique\n")
        before = os.stat(".by/t/b").st_ino
        file = self.open(".tables/t/indexes", os.O_WRONLY | os.O_TRUNC)
        os.write(file, b"a\n")
        self.lists(".by/t", "a", "b")
        os.write(file, b"b unique\n")
        self.close(file)
        self.assertEqual(os.stat(".by/t/b").st_ino, before)

    def test_a_line_may_span_writes(self):
        file = self.open(".tables/t/indexes", os.O_WRONLY | os.O_APPEND)
        for piece in b"ma", b"il", b" unique\n":
            os.write(file, piece)
        self.close(file)
        self.defined("mail unique\n")

    def test_a_refused_or_killed_writer_removes_nothing(self):
        self.define("kept\n")
        many = "".join(f"f{number}\n" for number in range(17))
        for text, error in [("a uniq\n", errno.EINVAL), ('"a\n', errno.EINVAL),
                            ('""\n', errno.EINVAL), ("x" * 81, errno.EINVAL), (many, errno.E2BIG)]:
            with self.fails(error):
                self.define(text)
        with self.fails(errno.E2BIG):
            self.define(many.partition("\n")[2], "ab")
        killed_after(lambda: os.open(".tables/t/indexes", os.O_WRONLY | os.O_TRUNC))
        self.defined("kept\n")

    def test_all_can_be_replaced_again_and_again(self):
        put("t/1", record(r3f0=1))
        for turn in range(4):
            self.define("".join(f"r{turn}f{number}\n" for number in range(16)))
        self.shows(".by/t/r3f0", {"1": "1"})

    def test_unique_is_refused_while_there_are_duplicates(self):
        self.load({"1": record(a=1), "2": record(a=1)})
        self.define("a\n")
        with self.fails(errno.EEXIST):
            self.define("a unique\n")
        self.defined("a\n")
        put("t/2", record(a=2))
        self.define("a unique\n", "ab")
        self.defined("a unique\n")
        self.refused('put t/3 {"a":2}', errno.EEXIST)
        self.define("a\n")
        put("t/3", record(a=2))
        self.shows(".by/t/a", {"1": "1", "2": "2 3"})

    def test_nothing_can_be_changed_through_by(self):
        self.define("a\n")
        put("t/1", record(a=1))
        for change in (lambda: os.unlink(".by/t/a/1/1"), lambda: os.mkdir(".by/t/a/2"),
                       lambda: os.rename(".by/t/a/1/1", "t/2"), lambda: put(".by/t/a/1/2", b"")):
            with self.fails(errno.EPERM):
                change()
        self.assertNotIn(".by", os.listdir())


class Values(IndexCase):
    def test_numbers_list_in_exact_numeric_order_before_texts(self):
        numbers = {
            "-1e400": "-1e400", "-10": "-10", "-9.50": "-9.5", "-9": "-9", "-1e-3": "-0.001",
            "-0.0": "0", "1.5E-60": "1.5e-60", "0.1": "0.1", "0.10000000000000000001": None,
            "2.0": "2", "1e+1": "10", "9007199254740992": None, "9007199254740993": None,
            "123456789012345678901234567890": None, '"007"': "007", '"1.0"': "1.0",
            '"A"': "A", "false": None, "true": None,
        }
        self.load({f"{key}": b'{"n":%s}' % text.encode() for key, text in enumerate(numbers)})
        self.define("n\n")
        self.shows(".by/t/n", {name or text: str(key)
                               for key, (text, name) in enumerate(numbers.items())})

    def test_a_string_that_spells_a_number_is_that_number(self):
        self.define("n\n")
        self.load({"a": record(n="10"), "b": record(n=10.0), "c": record(n="9")})
        self.shows(".by/t/n", {"9": "c", "10": "a b"})

    def test_every_string_and_path_has_a_name(self):
        self.define("s\n")
        for text in "", ".", "..", "...", "a/b", "100%", "%2F", "\0\n\x7f", "é 😀", "x" * 255:
            put("t/r", record(s=text))
            self.shows(".by/t/s", {escaped(text): "r"})
        os.makedirs("t/a b/%")
        os.rename("t/r", "t/a b/%/\n")
        link = f".by/t/s/{'x' * 255}/a b%2F%25%2F%0A"
        self.assertEqual(os.readlink(link), "../../../../t/a b/%/\n")
        self.assertEqual(os.lstat(link).st_size, len(os.readlink(link)))
        self.missing(link.replace("%2F", "%2f"))

    def test_long_names_are_cut_and_stay_apart(self):
        self.define("s unique\nall\n")
        texts = ["é" * 5000 + end for end in "ab"] + ["/" * 100 + end for end in "ab"] + ["x" * 256]
        self.load({f"{'d' * 200}/{'r' * 200}{key}": record(s=text, all=1)
                   for key, text in enumerate(texts)})
        for links in ([f"s/{value}/{name}" for value in os.listdir(".by/t/s")
                       for name in os.listdir(f".by/t/s/{value}")],
                      [f"all/1/{name}" for name in os.listdir(".by/t/all/1")]):
            self.assertCountEqual([json.loads(get(f".by/t/{link}"))["s"] for link in links], texts)
        self.refused("put t/again " + json.dumps({"s": texts[0]}, ensure_ascii=False), errno.EEXIST)

    def test_which_member_a_field_means(self):
        self.define("a.b\n")
        found = ['{"a":{"b":1}}', '{"a.b":1}', '{"\\u0061":{"b":2,"b":1}}', '{"a.b":1,"a":{}}',
                 '\ufeff {"a" : {"c":[{"b":2}], "b":1}}\r\n',
                 '{"a":{"b":1},"x":%s}' % ("[" * 127 + "]" * 127)]
        left_out = ['{"a":{"b":null}}', '{"a":{"b":[1]}}', '{"a":{"b":{}}}', '{"a":[{"b":1}]}',
                    '{"b":1}', '{"a":{"b":1},"a":2}', '[{"a":{"b":1}}]', '{"a.b":1}{}', "",
                    '{"a.b":"\\ud800"}', '{"a":{"b":1},"x":%s}' % ("[" * 128 + "]" * 128)]
        self.load({f"{key:02}": text.encode() for key, text in enumerate(found + left_out)})
        os.symlink('{"a.b":1}', "t/link")
        self.shows(".by/t/a.b", {"1": " ".join(f"{key:02}" for key in range(len(found)))})

    def test_json_is_read_as_python_reads_it(self):
        seed = int(os.environ.get("TANDEMFS_SEED", 1))
        chance = random.Random(seed)
        samples = [b'{"a":-12.50e+1,"b":[true,null,{"a":0.5}],"c":"\\u00e9\\n\\""}',
                   '{"b":{},"a":"é€😀\\/\\t\\u20ac" }'.encode(), b'{"b":[[],false,1E2], "a":0.25}']
        records, expected = {}, {}
        for key in range(3000):
            data = bytearray(chance.choice(samples))
            for _ in range(chance.randrange(3)):
                at = chance.randrange(len(data))
                data[at:at + chance.randrange(2)] = chance.choices(
                    b'{}[]",:\\ \n0e.-+u\xc0\xed\xa0\xf4\x90', k=chance.randrange(2))
            records[f"{key:04}"] = bytes(data)
            try:
                value = json.loads(data.decode(), parse_float=Decimal, parse_int=Decimal)["a"]
            except (ValueError, KeyError):
                continue
            expected[f"{key:04}"] = escaped(value) if isinstance(value, str) else value
        self.load(records)
        self.define("a\n")
        found = {name: value for value in os.listdir(".by/t/a")
                 for name in os.listdir(f".by/t/a/{value}")}
        self.assertEqual(sorted(found), sorted(expected), f"seed {seed}")
        for name, value in expected.items():
            self.assertEqual(type(value)(found[name]), value, f"seed {seed}")

    def test_long_listings_are_whole_and_in_order(self):
        self.define("n\nall\n")
        self.load({f"{key % 2}/{key:04}": record(n=key // 2, all=1) for key in range(4000)})
        self.assertEqual(os.listdir(".by/t/n"), [str(number) for number in range(2000)])
        self.assertEqual(os.listdir(".by/t/all/1"),
                         sorted(f"{key % 2}%2F{key:04}" for key in range(4000)))


class Writes(IndexCase):
    def test_every_way_of_writing_keeps_the_index_up(self):
        self.define("a\n")
        put("t/replaced", record(a=0))
        put("t/replaced", record(a=1))
        put("t/appended", b'{"a":')
        put("t/appended", b"2}", "ab")
        put("t/patched", b'{"a":0}')
        write_all(file := self.open("t/patched", os.O_WRONLY), b'{"a":3')
        self.close(file)
        put("t/large", record(padding="x" * 3 * MIB, a=4))
        self.ask('put t/folder/batch {"a":5}', 'put t/deleted {"a":6}', "del t/deleted")
        put("t/cut", record(a=7))
        os.truncate("t/cut", 3)
        put("t/removed", record(a=8))
        os.unlink("t/removed")
        self.shows(".by/t/a", {"1": "replaced", "2": "appended", "3": "patched", "4": "large",
                               "5": "folder%2Fbatch"})

    def test_renames_between_folders_and_tables(self):
        self.make_table("u")
        for table in "tu":
            self.define("a unique\n", table=table)
        self.load({"d/1": record(a=1), "d/2": record(a=2, padding=" " * 9000), "3": record(a=3)})
        os.rename("t/d", "t/e")
        os.rename("t/3", "t/e/1")
        self.shows(".by/t/a", {"2": "e%2F2", "3": "e%2F1"})
        os.rename("t/e", "u/e")
        self.shows(".by/t/a", {})
        self.shows(".by/u/a", {"2": "e%2F2", "3": "e%2F1"})
        put("t/twin", record(a=2))
        with self.fails(errno.EEXIST):
            os.rename("t/twin", "u/twin")
        self.shows(".by/t/a", {"2": "twin"})

    def test_indexes_follow_their_table_and_end_with_it(self):
        self.define("a unique\n")
        put("t/1", record(a=1))
        put(".tables/t/engine", b"hot" if self.engine == "bulk" else b"bulk")
        os.rename("t", "renamed")
        self.holds(".by/renamed/a/1/1", record(a=1))
        self.refused('put renamed/2 {"a":1}', errno.EEXIST)
        self.make_table("t")
        os.rename("renamed", "t/folder")
        os.rename("t/folder", "renamed")
        self.defined("", table="renamed")

    def test_a_duplicate_fails_at_the_write_and_changes_nothing(self):
        self.define("a unique\n")
        self.load({"1": record(a=1), "2": record(a=2)})
        put("t/1", record(a=1, more=True))
        for name in "2", "new":
            file = self.open(f"t/{name}", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
            os.write(file, b'{"a":')
            with self.fails(errno.EEXIST):
                os.write(file, b"1}\n")
            with self.fails(errno.EEXIST):
                self.close(file)
        file = self.open("t/2", os.O_WRONLY)
        with self.fails(errno.EEXIST):
            os.write(file, b'{"a": 1')
        self.close(file)
        with self.fails(errno.EEXIST):
            put("t/large", record(a=1, padding="x" * 2 * MIB))
        self.lists("t", "1", "2")
        self.holds("t/2", record(a=2))

    def test_of_two_open_files_with_one_value_the_first_has_it(self):
        self.define("a unique\n")
        first = self.open("t/first", os.O_WRONLY | os.O_CREAT)
        os.write(first, record(a=1))
        second = self.open("t/second", os.O_WRONLY | os.O_CREAT)
        with self.fails(errno.EEXIST):
            os.write(second, record(a=1))
        with self.fails(errno.EEXIST):
            self.close(second)
        self.close(first)
        self.shows(".by/t/a", {"1": "first"})

    def test_a_view_sees_its_own_writes_and_may_swap_unique_values(self):
        self.define("a unique\n")
        for level in LEVELS:
            self.ask("begin", 'put t/1 {"a":1}', 'put t/2 {"a":2}', "commit")
            view = begin(level)
            put(f"{view}/t/1", record(a=2))
            self.lists(f"{view}/.by/t/a", "2")
            put(f"{view}/t/2", record(a=1))
            self.shows(f"{view}/.by/t/a", {"1": "2", "2": "1"})
            self.holds(f"{view}/.by/t/a/1/2", record(a=1))
            self.shows(".by/t/a", {"1": "1", "2": "2"})
            control(view, "commit")
            self.shows(".by/t/a", {"1": "2", "2": "1"})

    def test_unique_holds_between_transactions_at_every_level(self):
        self.define("a unique\n")
        for level in LEVELS:
            first, second = begin(level), begin(level)
            put(f"{first}/t/{level}", record(a=level))
            put(f"{second}/t/loser", record(a=level))
            control(first, "commit")
            with self.fails(errno.EEXIST):
                control(second, "commit")
            self.assertIn(f"t/loser has the same a as t/{level}", get(f"{second}/.status").decode())
            self.assertEqual(state(second), "failed")
            self.missing(f"{second}/.by")
            control(second, "abort")
        self.lists("t", *LEVELS)

    def test_index_reads_are_protected_from_phantoms(self):
        self.define("a\nu unique\n")
        reads = {
            "a missing value": (lambda by: self.missing(f"{by}/a/5"), record(a=5)),
            "a missing unique one": (lambda by: self.missing(f"{by}/u/5"), record(u=5)),
            "a missing link": (lambda by: self.missing(f"{by}/a/1/new"), record(a=1)),
            "the records": (lambda by: self.lists(f"{by}/a/1", "old"), record(a=1)),
            "the values": (lambda by: self.lists(f"{by}/a", "1"), record(a=0.5)),
        }
        put("t/old", record(a=1, u=1))
        for name, (read, phantom) in reads.items():
            for level, other in [("serializable", phantom), ("snapshot", phantom),
                                 ("serializable", record(u=6))]:
                with self.subTest(name, level=level):
                    view = begin(level)
                    read(f"{view}/.by/t")
                    put(f"{view}/t/result", b"")
                    put("t/new", other)
                    if (level, other) == ("serializable", phantom):
                        with self.fails(errno.EBUSY):
                            control(view, "commit")
                        self.assertIn(b"which records have the", get(f"{view}/.status"))
                        control(view, "abort")
                    else:
                        control(view, "commit")
                    os.unlink("t/new")

    def test_transactions_from_before_an_index_are_indexed_at_their_commit(self):
        views = {level: begin(level) for level in LEVELS + ("read-only",)}
        twin = begin()
        put(f"{twin}/t/twin", record(a="snapshot"))
        for level in LEVELS:
            put(f"{views[level]}/t/{level}", record(a=level))
        self.define("a unique\n")
        self.missing(f"{views['read-only']}/.by/t/a")
        for view in views.values():
            control(view, "commit")
        with self.fails(errno.EEXIST):
            control(twin, "commit")
        control(twin, "abort")
        self.shows(".by/t/a", {level: level for level in sorted(LEVELS)})

    def test_a_build_lets_writers_go_on(self):
        self.load({f"{key:04}": record(a=0) for key in range(3000)})
        builder = Child(self.define, "a\n")
        changed = []
        while not builder.has_exited() and len(changed) < 3000:
            changed.append(f"{len(changed) * 7 % 3000:04}")
            self.ask(f'put t/{changed[-1]} {{"a":1}}')
        builder.result()
        found = {name: value for value in os.listdir(".by/t/a")
                 for name in os.listdir(f".by/t/a/{value}")}
        self.assertEqual(found, {f"{key:04}": "0" for key in range(3000)}
                         | dict.fromkeys(changed, "1"))


class BulkWrites(Writes):
    engine = "bulk"


if __name__ == "__main__":
    main()
