"""The page's prose on targets that were missed, which is kept in a file of its own."""
import re
from collections.abc import Collection
from pathlib import Path

from ..figure import expect


def read(path: Path, rows: Collection[str]) -> dict[str, str]:
    """The Markdown under each line `## ROW`. What comes before the first is left out."""
    parts = re.split(r"^## +(.*?) *$", path.read_text(), flags=re.MULTILINE)[1:]
    notes: dict[str, str] = {}
    for row, text in zip(parts[::2], parts[1::2]):
        expect(row in rows, f"{path}: '{row}' is no row; give one of {', '.join(rows)}")
        expect(row not in notes, f"{path}: '{row}' has two headings")
        notes[row] = text.strip()
    return notes
