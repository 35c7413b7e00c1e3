"""What `tandemfs export` writes, and that an import gives the same table."""

import csv
import io
import json
import os
import random

from rows_support import RowsCase, contents, fill, new_table
from support import MNT, begin, control, main, noise

SEED = int(os.environ.get("TANDEMFS_SEED", 1))
PIECES = ["", " ", "'", '"', ",", ";", "\t", "|", "\n", "\r", "\r\n", "=", "+", "-", "@", "1", ".",
          "\\", "%41", "é", "😀", "\ufeff", "\u00a0", "\0", "\x1a", "id", "ID", "{", "}", "[",
          "sep=", ".key", ".type", "Total"]


def compact(**fields):
    return json.dumps(fields, separators=(",", ":"), ensure_ascii=False).encode() + b"\n"


def parse(data):
    return list(csv.DictReader(io.StringIO(data.decode(), newline="")))


class Rows(RowsCase):
    def export(self, items, *options):
        return self.succeeds("export", fill(new_table(), items), *options)

    def test_a_plain_table_has_only_its_own_columns(self):
        items = {"007": compact(id="007", note='a,"b"\nc'), "8": compact(id="8", note="")}
        self.assertEqual(self.export(items), b"".join(items.values()))
        self.assertEqual(self.export(items, "--format=csv"), b'id,note\n007,"a,""b""\nc"\n8,\n')
        self.assertEqual(self.export(items, "--format=tsv"), b'id\tnote\n007\t"a,""b""\nc"\n8\t\n')

    def test_other_records_say_what_they_are(self):
        items = {"a": b'{"n": 1.0,\n "t": [1, 2]}', "b": b"text\n", "c": b"\xff\0", "d": {"e": "b"}}
        self.assertEqual(self.export(items, "--format=csv").decode().split("\n"), [
            ".key,n,t,.type,.data", 'a,1.0,"[1, 2]",json,"{""n"": 1.0,', ' ""t"": [1, 2]}"',
            'b,,,text,"text', '"', "c,,,base64,/wA=", "d,,,folder,", "d/e,,,link,b", ""])
        self.assertEqual([json.loads(line) for line in self.export(items).splitlines()], [
            {".key": "a", "n": 1.0, "t": [1, 2], ".type": "json", ".data": items["a"].decode()},
            {".key": "b", ".type": "text", ".data": "text\n"},
            {".key": "c", ".type": "base64", ".data": "/wA="},
            {".key": "d", ".type": "folder"},
            {".key": "d/e", ".type": "link", ".data": "b"}])

    def test_no_cell_is_a_formula(self):
        guarded = ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1", "'=1", "''-x"]
        cells = guarded + ["-1.5", "'quoted'", "a=b"]
        items = {f"={at:02}": compact(**{"id": f"={at:02}", "=x": cell})
                 for at, cell in enumerate(cells)}
        exported = self.export(items, "--format=csv")
        self.assertEqual(parse(exported), [
            {"id": f"'={at:02}", "'=x": "'" * (cell in guarded) + cell}
            for at, cell in enumerate(cells)])
        self.assertEqual(self.imported(exported), items)
        exported = self.export(items, "--format=csv", "--no-guard")
        self.assertEqual([row["=x"] for row in parse(exported)], cells)
        self.assertEqual(self.imported(exported, "--no-guard"), items)

    def test_edits_to_an_export_count(self):
        items = {"1": b'{"id": "1", "n": 5, "s": "old"}', "2": b'{"id": "2", "more": true}'}
        edited = self.export(items, "--format=csv").replace(b"1,5,old,,", b"1,6,7,new,")
        self.assertEqual(self.imported(edited),
                         items | {"1": b'{"id": "1", "n": 6, "s": "7","more":"new"}'})
        edited = self.export(items).replace(b'"n":5', b'"n":6')
        self.assertEqual(self.imported(edited), items | {"1": compact(id="1", n=6, s="old")})

    def test_the_key_column_names_the_rows_that_have_it(self):
        items = {"a": compact(id="1"), "b": b"text"}
        for kind in "csv", "jsonl":
            self.assertEqual(self.imported(self.export(items, "--format", kind)),
                             {"1": items["a"], "b": b"text"})


class RoundTrips(RowsCase):
    def setUp(self):
        super().setUp()
        self.random = random.Random(SEED)

    def text(self):
        return "".join(self.random.choices(PIECES, k=self.random.randrange(4)))

    def name(self):
        name = self.text().replace("\0", "\udcff")
        return self.name() if name in ("", ".", "..") else name

    def value(self, depth=0):
        simple = [self.text(), self.text(), -1, 2.5e-9, 10**30, None, True]
        return self.random.choice(simple + ([] if depth else [[self.value(1)], {"k": self.text()}]))

    def item(self, depth=0):
        fields = {self.text(): self.value() for _ in range(self.random.randrange(4))}
        spelled = json.dumps(fields, indent=self.random.choice([None, None, 1]))
        kinds = [compact(**fields), compact(**fields), spelled.encode(), f"{spelled}\n".encode(),
                 self.text().encode(), self.random.randbytes(5), self.name()]
        if depth < 2 and self.random.random() < 0.1:
            return {self.name(): self.item(depth + 1) for _ in range(self.random.randrange(4))}
        return self.random.choice(kinds)

    def check(self, items, key=None, kinds=("csv", "tsv", "jsonl"), root=MNT):
        source = fill(root + new_table()[len(MNT):], items)
        for kind in kinds:
            with self.subTest(seed=SEED, format=kind):
                exported = self.succeeds("export", source, "--format", kind)
                copy = root + new_table()[len(MNT):]
                result = self.try_import(copy, exported, "--key", key or ".key")
                self.says(result, status=0)
                self.assertEqual(contents(copy), items)

    def test_anything(self):
        self.check({self.name(): self.item() for _ in range(150)})

    def test_anything_in_a_view(self):
        view = begin()
        items = {self.name(): self.item() for _ in range(20)} | {"d": {"e": {}, "link": "../x"}}
        self.check(items, kinds=["csv"], root=view)
        control(view, "abort")

    def test_tables_with_the_same_fields_throughout(self):
        for _ in range(6):
            columns = [self.text() for _ in range(self.random.randrange(3))]
            names = [self.name().replace("\udcff", "x") for _ in range(8)]
            names = [name for name in names if name == name.strip(" \t\r\n\ufeff\u00a0")]
            self.check({name: compact(**dict({column: self.text() for column in columns}, id=name))
                        for name in names}, "id", [self.random.choice(["csv", "tsv", "jsonl"])])

    def test_tables_that_could_mislead_an_import(self):
        self.check({})
        self.check({"id": compact(id="id", n="n"), "x": compact(id="x", n="")}, "id", ["csv"])
        self.check({".key": compact(n="n"), " ": compact(n="")}, kinds=["csv"])
        self.check({"a": b'{"id":"a","id":"a"}\n', "b": b"{}\n", "c": b""}, kinds=["csv", "jsonl"])

    def test_large_and_wide_records(self):
        wide = compact(**{f"field {at}": at for at in range(1100)})
        self.check({"noise": noise(1200000), "text": b"a\n" * 200000, "wide": wide},
                   kinds=["csv", "jsonl"])


main()
