"""Stored procedures: `.procs/` and the line `call`."""

import ctypes
import errno
import json
import os
import random

from batch_handle import BatchCase
from support import MIB, Child, begin, control, counter, get, main, put

SEED = int(os.environ.get("TANDEMFS_SEED", 1))


class ProcedureCase(BatchCase):
    def store(self, source, name="p"):
        put(f".procs/{name}", os.fsencode(source))

    def call(self, line="p"):
        self.handle.send(f"call {line}")
        head, _, result = self.handle.read().partition(b"\n")
        self.assertEqual(head, b"ok %d" % len(result))
        return result

    def run_source(self, source, arguments=""):
        self.store(source)
        return self.call(f"p {arguments}")

    def failure(self, number, line="p"):
        """The reason in the only reply."""
        with self.fails(number):
            self.handle.send(f"call {line}")
        (reply,) = self.handle.read().decode().splitlines()
        self.assertEqual(reply.split()[:2], ["error", errno.errorcode[number]])
        return reply.split(" ", 2)[2]


class Calls(ProcedureCase):
    def test_arguments_are_strings_and_may_be_quoted(self):
        result = self.run_source("return {...}", r'7  "a b\n" "" {"k":"\x"} "\0"')
        self.assertEqual(json.loads(result), ["7", "a b\n", "", r'{"k":"\x"}', "\0"])
        self.assertEqual(self.run_source("return select('#', ...)", "a " * 100000), b"100000")
        for line in "call", 'call p "open', 'call p "a"b', "call ../hot/p":
            self.refused(line, errno.EINVAL)

    def test_results(self):
        for source, result in [("", b""), ("return nil", b""), ("return false", b"false"),
                               (r"return 'a\0\n', 2", b"a\0\n"), ("return 1 << 32", b"4294967296"),
                               ("return {b = {1.5}, a = 1}", b'{"a":1,"b":[1.5]}')]:
            self.assertEqual(self.run_source(source), result)

    def test_records_in_both_engines(self):
        self.store("""
            local t = ...
            local large = ("0123456789"):rep(3000)
            for _, name in ipairs({"c", "a b", "d\\n", "b"}) do db.put(t .. "/f/" .. name, name) end
            db.put(t .. "/large", large)
            db.put(t .. "/number", 7)
            db.put(t .. "/empty", "")
            return {db.get(t .. "/large") == large, db.get(t .. "/empty"), not db.get(t .. "/no"),
                    db.del(t .. "/f/b"), db.del(t .. "/f/b"), db.scan(t .. "/f"),
                    db.scan(t .. "/f", 1, "b"), db.rscan(t .. "/f", 5, "c"), #db.scan(t .. "/f", 0),
                    #db.scan(t .. "/none"), db.scan(".")}""")
        for table in "hot", "bulk":
            self.assertEqual(json.loads(self.call(f"p {table}")),
                             [True, "", True, True, False, ["a b", "c", "d\n"], ["c"], ["c", "a b"],
                              0, 0, ["bulk", "hot"]])
            self.holds(f"{table}/large", b"0123456789" * 3000)
            self.holds(f"{table}/number", b"7")
            self.lists(f"{table}/f", "a b", "c", "d\n")

    def test_a_failure_writes_nothing(self):
        writes = "db.put('hot/a', 1) db.put('bulk/b', 1)\n"
        for last_line, number, reason in [
            ("error('no')", errno.ECANCELED, "p:2: no"),
            ("if", errno.ECANCELED, "p:2: unexpected symbol"),
            ("pcall(db.put, 'none/k', 1)", errno.ENOENT, "p:2: none/k: there is no such table"),
            ("db.get('../store')", errno.EINVAL, "p:2: ../store: a path may not"),
            ("db.get('.stats')", errno.EPERM, "p:2: .stats: "),
            ("while true do end", errno.E2BIG, "p:2: the call passed its limit of 100000000 ins"),
            ("string.rep('x', 64 << 20)", errno.E2BIG, "p: the call passed its limit of 64 MiB"),
            (" " * MIB, errno.E2BIG, ".procs/p: it is too large"),
        ]:
            self.store(writes + last_line)
            self.assertIn(reason, self.failure(number))
            self.assertEqual(os.listdir("hot") + os.listdir("bulk"), [])
        self.assertIn("no such procedure", self.failure(errno.ENOENT, "missing"))
        self.assertEqual(counter("uncommitted.bytes"), 0)

    def test_it_is_a_part_of_the_transaction(self):
        self.store("db.put('hot/b', db.get('hot/a'))")
        self.assertEqual(self.ask("begin", "put hot/a 1", "call p", "get hot/b", "abort"),
                         ["ok", "ok", "ok 0", "ok 2", "1", "ok"])
        self.lists("hot")
        put("hot/a", b"1")
        self.ask("begin read-only")
        self.assertIn("p:1: hot/b", self.failure(errno.EROFS))

    def test_its_writes_keep_indexes(self):
        put(".tables/bulk/indexes", b"mail unique\n")
        self.addCleanup(put, ".tables/bulk/indexes", b"")
        self.run_source("db.put('bulk/' .. ..., json.encode({mail = 'm'}))", "first")
        self.failure(errno.EEXIST, "p second")
        self.lists(".by/bulk/mail/m", "first")
        self.missing(".by/.procs")

    def test_its_reads_are_checked_and_it_is_rerun(self):
        self.store("db.put('bulk/copy', db.get('hot/a')) return db.get('hot/a')")
        put("hot/a", b"old\n")
        self.handle.send("begin", "call p")
        put("hot/a", b"new\n")
        self.assertEqual(self.ask("commit"), ["ok", "ok 4", "new", "ok"])
        self.holds("bulk/copy", b"new\n")
        for path in "hot/a", ".procs/p":
            self.ask("begin", "call p")
            put(path, get(path) + b"\n")
            self.refused("commit", errno.EBUSY)

    def test_concurrent_calls_lose_no_update(self):
        self.store("for _, t in ipairs({'hot', 'bulk'}) do "
                   "db.put(t .. '/n', (db.get(t .. '/n') or 0) + 1) end for i = 1, ... do end")

        def client(spin):
            handle = self.connect(os.O_WRONLY)
            for _ in range(10):
                handle.send(*[f"call p {spin}"] * 10)

        for child in [Child(client, spin) for spin in (0, 0, 1000, 250000)]:
            child.result()
        self.assertEqual((get("hot/n"), get("bulk/n")), (b"400", b"400"))

    def test_the_stored_text_is_what_runs(self):
        self.store("return 1", "q")
        compiles = counter("procs.compiles")
        self.assertEqual([self.call("q") for _ in range(3)], [b"1"] * 3)
        self.assertEqual(counter("procs.compiles"), compiles + 1)
        view = begin()
        put(f"{view}/.procs/q", b"return 2")
        self.assertEqual(self.call("q"), b"1")
        control(view, "commit")
        self.assertEqual(self.call("q"), b"2")
        self.assertEqual(self.ask("begin", r"put .procs/q return '3\n'", "call q", "abort"),
                         ["ok", "ok", "ok 2", "3", "ok"])
        os.mkdir(".procs/folder")
        os.rename(".procs/q", ".procs/folder/r")
        self.failure(errno.ENOENT, "q")
        self.assertEqual(self.call("folder/r"), b"2")


def run_in_plain_lua(source):
    lua = ctypes.CDLL("liblua5.4.so.0")
    lua.luaL_newstate.restype = ctypes.c_void_p
    lua.lua_tolstring.restype = ctypes.c_char_p
    state = ctypes.c_void_p(lua.luaL_newstate())
    lua.luaL_openlibs(state)
    status = lua.luaL_loadstring(state, source)
    lua.lua_pushstring(state, b"%d" % SEED)
    status = status or lua.lua_pcallk(state, 1, 1, 0, ctypes.c_ssize_t(0), None)
    result = lua.lua_tolstring(state, -1, None)
    assert status == 0, result
    return result


def random_value(chance, depth=0):
    def text():
        return "".join(chance.choices('ab"\\/\n\0\x1f\x7fé€\U0001f600', k=chance.randrange(5)))

    size = chance.choice([0, 1, 3, 40 if depth == 0 else 2])
    return chance.choice([
        lambda: chance.choice([None, True, False, -2 ** 63, 2 ** 63 - 1, 1e300, 5e-324, 3.0]),
        lambda: chance.randrange(-10 ** 6, 10 ** 6),
        lambda: chance.uniform(-100, 100),
        text,
        lambda: [random_value(chance, depth + 1) for _ in range(size)],
        lambda: {text(): random_value(chance, depth + 1) for _ in range(size * 2)},
    ])()


class Library(ProcedureCase):
    def recode(self, texts):
        """What json.decode and then json.encode make of each text, or `refused`."""
        put("hot/texts", b"".join(len(text).to_bytes(4, "little") + text for text in texts))
        return self.run_source("""
            local texts, at, lines = db.get("hot/texts"), 1, {}
            while at <= #texts do
                local text
                text, at = string.unpack("<s4", texts, at)
                local sound, value = pcall(json.decode, text)
                lines[#lines + 1] = sound and json.encode(value) or "refused"
            end
            return table.concat(lines, "\\n")""").decode().split("\n")

    def test_patterns_and_tables_agree_with_plain_lua(self):
        source = get(os.path.join(os.path.dirname(__file__), "library.lua"))
        ours, plain = self.run_source(source, SEED), run_in_plain_lua(source)
        self.assertGreater(plain.count(b"\n"), 10000)
        for our_line, line in zip(ours.split(b"\n"), plain.split(b"\n"), strict=True):
            self.assertEqual(our_line, line, f"seed {SEED}")

    def test_sort_is_stable(self):
        self.assertEqual(self.run_source(
            "local t = {...} table.sort(t, function(a, b) return #a < #b end) "
            "return table.concat(t, ' ')", "zz y xx w vv u"), b"y w u zz xx vv")

    def test_json_agrees_with_python(self):
        chance = random.Random(SEED)
        values = [random_value(chance) for _ in range(300)]
        texts = [json.dumps(value, ensure_ascii=chance.random() < 0.5,
                            indent=chance.choice([None, 1])).encode() for value in values]
        for value, text in zip(values, self.recode(texts), strict=True):
            self.assertEqual(json.dumps(json.loads(text)), json.dumps(value, sort_keys=True),
                             f"seed {SEED}")

    def test_json_at_its_edges(self):
        wrong = [b"", b"[1,]", b'{"a":1,}', b"{1:2}", b'{"a" 1}', b"01", b"1.", b".5", b"+1", b"-",
                 b"1e", b"1e999", b"0x1", b"NaN", b"tru", b"1 2", b"1\0", b"'a'", b'"a', b'"\\',
                 b'"\\x"', b'"\\u12"', b'"\\ud800"', b'"\\udc00\\udc00"', b'"\n"', b'"\xff"',
                 b'"\xc0\x80"', b'"\xed\xa0\x80"', b'"\xe2\x82', b"[" * 129 + b"]" * 129,
                 b'{"a":' * 100000]
        self.assertEqual(self.recode(wrong), ["refused"] * len(wrong))
        deepest = "[" * 128 + "]" * 128
        self.assertEqual(
            self.recode([deepest.encode(), b'\xef\xbb\xbf {"a":1,"a":2}\r\n',
                         b"9223372036854775808", b'"\\u00E9\\/"', b"1E+2"]),
            [deepest, '{"a":2}', "9.223372036854776e+18", '"é/"', "100.0"])
        self.assertEqual(self.run_source("return {{}, json.array(), json.null}"), b"[{},[],null]")
        for value in "0/0", "1/0", r"'\xff'", "{1, nil, 3}", "{1, a = 1}", "type", "_G", \
                "{json.decode(...)}":
            self.store(f"json.encode({value})")
            self.assertIn("p:1: json.encode: ", self.failure(errno.ECANCELED, f"p {deepest}"))


main()
