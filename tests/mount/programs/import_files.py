"""What `tandemfs import` makes of a file."""

import gzip
import json

from rows_support import RowsCase, contents, new_table, tandemfs
from support import MIB, MNT, main, put

CLEAN = 'id,name,note\n007,Zoë,"two\nlines"\n8,"Al ""A"", B",\n'
ROWS = CLEAN.split("\n", 1)[1]
RECORDS = {
    "007": '{"id":"007","name":"Zoë","note":"two\\nlines"}\n'.encode(),
    "8": b'{"id":"8","name":"Al \\"A\\", B","note":""}\n',
}
LINES = b"".join(RECORDS.values()).decode()


def saved(delimiter=",", end="\n"):
    rows = [["id", "name", "note"], ["007", "Zoë", '"two\nlines"'], ["8", '"Al ""A"", B"', ""]]
    return "".join(delimiter.join(row) + end for row in rows)


class Spellings(RowsCase):
    def same(self, data, *options):
        with self.subTest(data[:80]):
            self.assertEqual(self.imported(data, *options), RECORDS)

    def test_encodings(self):
        for encoding in "utf-8", "utf-16-le", "utf-16-be", "utf-32-le":
            self.same(("\ufeff" + CLEAN).encode(encoding))
        self.same(CLEAN.encode("utf-16-le"))
        self.same(LINES.encode("utf-16-be"))
        self.same(CLEAN.encode("cp1252"), "--encoding", "windows-1252")
        self.same(CLEAN.encode("utf-8-sig"), "--encoding", "windows-1252")

    def test_delimiters_and_line_ends(self):
        for delimiter, end in (";", "\r\n"), ("\t", "\r"), ("|", "\n"), (", ", "\n"), (",", ",\n"):
            self.same(saved(delimiter, end))
        self.same(CLEAN.rstrip("\n"))
        self.same(CLEAN + "\x1a")
        self.same("sep=:\r\n" + saved(":"))
        self.same(saved("~"), "--delimiter", "~")
        self.same("id,name,note,,\n" + ROWS)

    def test_empty_rows_titles_and_repeated_headers(self):
        self.same("\n,,\n" + CLEAN.replace("\n8", '\n\n ,\t,\n"","",""\n8') + "\n\n")
        for title in "People", "id", "People, 2024", "People,,\n,,", '"Q3" list', '"a\nid,b,c"':
            self.same(title + "\n" + CLEAN)
        self.same("People, by id, 2024;;\r\n" + saved(";"))
        self.same("a,id,c\n" + CLEAN, "--header-line", "2")
        self.same(CLEAN.replace("\n8", "\n\ufeffid,name,note\n8"))

    def test_the_key_in_another_case_or_with_blanks(self):
        for header in "ID,name,note", " Id\u00a0,name ,note", '" id ",name,note':
            self.same(header + "\n" + ROWS)
        self.same(CLEAN.replace("007", " 007 "))
        self.same(LINES.replace('"id"', '" ID"'))
        self.assertEqual(list(self.imported("ID,id\na,b\n")), ["b"])
        self.assertEqual(self.imported("ÉTÉ\n1\n", "--key", "été"), {"1": '{"été":"1"}\n'.encode()})

    def test_json_lines(self):
        self.same("\ufeff\r\n " + LINES.replace("\n", " \r\n\r\n").rstrip())

    def test_a_row_that_spans_many_reads(self):
        note = 'é"\r\n😀' * (MIB // 6)
        text = 'id,note\r\n1,"' + note.replace('"', '""') + '"\r\n2,b\r\n'
        for encoding in "utf-8", "utf-16":
            self.assertTrue(json.loads(self.imported(text.encode(encoding))["1"])["note"] == note)
        self.rejects(text + "3\r\n", MIB // 6 + 4, "1 cell")

    def test_a_file_by_its_name(self):
        put("one.tsv", b"id\na,b\n")
        table = new_table()
        self.succeeds("import", table + "/in/folder/", "one.tsv", "--key", "id")
        self.assertEqual(contents(table), {"in": {"folder": {"a,b": b'{"id":"a,b"}\n'}}})


class Values(RowsCase):
    def values(self, cells, *options):
        rows = "".join(f"{number:02};{cell}\n" for number, cell in enumerate(cells))
        records = self.imported("id;n\n" + rows, *options)
        return [record.decode()[len('{"id":"00","n":'):-2] for record in records.values()]

    def test_cells_stay_text(self):
        cells = ["007", "1e3", "true", "null", " a ", '5" disk', "\\n", "\x01", "'tis", "=1+1"]
        self.assertEqual([json.loads(value) for value in self.values(cells)], cells)
        self.assertEqual(self.values(['"a" b', '"c'], "--no-quotes"), ['"\\"a\\" b"', '"\\"c"'])
        self.assertEqual(self.imported('id,"a, b"\n1, c\n'), {"1": b'{"id":"1","a, b":" c"}\n'})
        self.assertEqual(self.values(["'=1"], "--no-guard"), ['"\'=1"'])

    def test_numbers_keep_their_digits(self):
        cells = {"007": "7", " -1.50 ": "-1.50", "+.5": "0.5", "5.": "5", "1E+3": "1E+3",
                 "\u22122": "-2", "": "null", "0.125": "0.125", "9" * 30: "9" * 30}
        self.assertEqual(self.values(cells, "--number", "N"), list(cells.values()))
        self.assertEqual(self.values(["1.234", "1\u00a0234,5", ",5"], "--number=n", "--decimal=,"),
                         ["1234", "1234.5", "0.5"])
        self.assertEqual(self.values(["1.234", "1,234,567.5"], "--number=n", "--decimal=point"),
                         ["1.234", "1234567.5"])
        self.assertEqual(self.imported("id\n07\n", "--number", "id"), {"07": b'{"id":7}\n'})

    def test_json_is_stored_as_it_is_spelled(self):
        deepest = "[" * 127 + "]" * 127
        lines = {"1.0": '{ "id": 1.0, "n": 123456789012345678901234567890 }\n',
                 "é\n": '{"t":[{"a":"}\\""}],"id":"\\u00e9\\n","z":"\\u0000"}\n',
                 "d": '{"id":"d","n":%s}\n' % deepest}
        self.assertEqual(self.imported("".join(lines.values())),
                         {name: line.encode() for name, line in lines.items()})

    def test_any_usable_name_is_a_key(self):
        names = ["a b", '"q', "x\ny", "#", ".hidden", "...", "a\\n", "50%41", "k" * 255]
        rows = "".join('"%s"\n' % name.replace('"', '""') for name in names)
        self.assertEqual(list(self.imported("id\n" + rows)), sorted(names))


class Faults(RowsCase):
    def test_keys(self):
        self.rejects(CLEAN + "\n007,again,\n", 6, "duplicate key '007'", "line 2")
        self.rejects(LINES + '{"id":8}', 3, "duplicate key '8'", "line 2")
        self.rejects(CLEAN + " ,x,y\n", 5, "'id' is empty")
        for key, why in ("a/b", "slash"), ("..", "folders"), (".", "folders"), ("k" * 256, "255"):
            self.rejects(f"{CLEAN}{key},x,y\n", 5, why)
        self.rejects(LINES + '{"id":"a\\u0000"}', 3, "NUL")
        self.rejects(LINES + '{"id":null}', 3, "a string or a number")
        self.rejects(LINES + '{"name":"x"}', 3, "no field 'id'", "--key")
        self.rejects(LINES + '{"id":1,"id":2}', 3, "2 fields")

    def test_rows(self):
        self.rejects(CLEAN + "9,x\n", 5, "2 cells, but the header has 3")
        self.rejects(CLEAN + "9,Smith,Al,\n", 5, "4 cells, but the header has 3")
        self.rejects("id,n\n1,a,b\n", 2, "3 cells")
        self.rejects("id,,n\n1,,a\n2,b,c\n", 3, "column 2", "no name")
        self.rejects(CLEAN + '9,"a\nb","open\n10,x,y\n', 6, "cell 3", "none closes")
        self.rejects(CLEAN + '9,"Big" Al,\n', 5, "cell 2", "--no-quotes")
        self.rejects(CLEAN + "," * 40000, 5, "more than 32768 cells")

    def test_headers(self):
        self.rejects("Title\nkey,n\n1,a\n", 2, "'key,n' has no column 'id'", "--key")
        self.rejects("name,kind\na,b\nc,id\nd,e\n", 1, "--header-line 3")
        self.rejects("id,n,n\n", 1, "two columns are named 'n'")
        self.rejects("ID,Id\n", 1, "'ID' or 'Id'", "--key")
        self.rejects("id,a;id\n", 1, "--delimiter")
        self.rejects("\n", 1, "no header", options=["--format", "csv"])

    def test_bytes(self):
        self.rejects(CLEAN.encode("cp1252"), 2, "Zo\\xeb", "--encoding windows-1252")
        self.rejects(b"Caf\xe9\n" + CLEAN.encode(), 1, "--encoding")
        self.rejects(CLEAN.encode() + b"9,x,\xc3", 5, "not UTF-8")
        self.rejects(CLEAN + "9,x\0,\n", 5, "NUL")
        self.rejects(CLEAN.encode("utf-16")[:-1], 4, "not UTF-16LE")
        self.rejects(gzip.compress(CLEAN.encode()), None, "zcat")
        self.rejects(CLEAN, None, "unknown encoding", options=["--encoding", "martian"])

    def test_numbers(self):
        for cell, word in ("1,5", "--decimal"), ("1.234", "--decimal"), ("1e", "not a number"):
            self.rejects(f"id;n\n1;2\n2;{cell}\n", 3, cell, word, options=["--number", "n"])
        self.rejects("id;n\n1;1.5\n", 2, "not a number", options=["--number=n", "--decimal=comma"])
        self.rejects(CLEAN, 1, "no column 'age'", options=["--number", "age"])
        self.rejects(LINES, None, "--number is for CSV", options=["--number", "n"])

    def test_json(self):
        for line in ('{"id":1,}', '{"id":01}', '{"id":1} x', '{"id":1,"n":NaN}', '{"id":"\t"}',
                     '{"id" 1}', '{"id":'):
            self.rejects(LINES + line, 3, "not a JSON object")
        self.rejects('{"id":1,"n":%s}' % ("[" * 128 + "]" * 128), 1, "128 deep")
        self.rejects('[{"id":1}]', 1, "jq -c '.[]'")

    def test_the_fields_of_an_export(self):
        for row, word in (("../x,,,", "folders"), ("/x,,,", "empty part"), ("a,,blob,", "'blob'"),
                          ("a,,base64,*", "Base64"), ("a,,link,", "link"), ("a,,,x", ".type"),
                          ("a,1,text,x", "other fields"), ("a,,json,[]", "not a JSON object")):
            self.rejects(f".key,n,.type,.data\n{row}\n", 2, word)

    def test_a_doubtful_file_is_imported_with_a_warning(self):
        for data, names, words in (("", [], "no rows"),
                                   ("id,a,n\n1,x,2\nTotal,,2\n", ["1", "Total"], "line 3: ")):
            table = new_table()
            self.says(self.try_import(table, data), words, status=0)
            self.lists(table, *names)

    def test_usage(self):
        table = new_table()
        self.says(tandemfs("import", table, "-"), "--key", status=2)
        for option in "--format=xml", "--delimiter=ab", "--header-line=0", "--encoding=a//IGNORE":
            self.says(self.try_import(table, CLEAN, option), option.replace("=", " "), status=2)
        self.says(tandemfs("import", table, "absent.csv", "--key", "id"), "cannot open absent.csv")
        self.says(tandemfs("export", table), "No such file")
        self.missing(table)
        for place, words in (MNT, "name a table"), (f"{MNT}/.stats", "reserved"), (".", "not in"):
            self.says(self.try_import(place, CLEAN), words)


main()
