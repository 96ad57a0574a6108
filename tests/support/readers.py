"""Plain readers of text formats that share no code with the library. They guess no layout.

Each returns rows of 0, 1, GAP or OTHER, or None if the text is not of its format.
"""

import csv
import re

GAP, OTHER = "gap", "other"
DELIMITERS = "\t;,| "
_WORDS = {
    **dict.fromkeys(["true", "t", "yes", "y"], 1),
    **dict.fromkeys(["false", "f", "no", "n"], 0),
    **dict.fromkeys(["", "na", "n/a", "nan", "null", "?", ".", ".a", ".x"], GAP),
}


def cell(text):
    word = text.strip().lower()
    try:
        return {1: 1, 0: 0, -1: 0}.get(float(word.replace(",", ".")), _WORDS.get(word, OTHER))
    except ValueError:
        return _WORDS.get(word, OTHER)


def _lines(text):
    return [line for line in re.split(r"\r\n|\r|\n", text) if line.strip()]


def delimited(text, delimiter):
    """Every record that has a cell filled, with titles, headers and ids left in."""
    lines = [" ".join(line.split()) if delimiter == " " else line for line in _lines(text)]
    records = csv.reader(
        (f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    return [[cell(field) for field in record] for record in records if "".join(record).strip()]


def fps(text, width=None):
    """`width` serves if the text states none."""
    lines = _lines(text)
    while lines and lines[0].startswith("#"):
        if stated := re.fullmatch(r"#num_bits=\s*([0-9]{1,9})\s*", lines.pop(0)):
            width = int(stated[1])
    fields = [line.split()[0] for line in lines]
    if not fields or not all(re.fullmatch(r"([0-9a-fA-F]{2})+", field) for field in fields):
        return None
    rows = [[byte >> j & 1 for byte in bytes.fromhex(field) for j in range(8)] for field in fields]
    width = width or len(rows[0])
    if any(not 0 <= len(row) - width < 8 or any(row[width:]) for row in rows):
        return None
    return [row[:width] for row in rows]


def svmlight(text):
    """Each row is a dict from the file's own indices to the cells that are not 0."""
    rows = []
    for line in _lines(text):
        if fields := line.partition("#")[0].split():
            has_label = not re.match(r"[ \t]+\d+:", line)
            pairs = [field.partition(":") for field in fields[has_label:] if "qid" not in field]
            try:
                rows.append({int(j): cell(value) for j, _, value in pairs if cell(value) != 0})
            except ValueError:
                return None
    return rows


def baskets(text, delimiter):
    """Each line's set of items, with the empty lines that are not at the end."""
    lines = re.split(r"\r\n|\r|\n", text.rstrip())
    cells = (line.split() if delimiter == " " else line.split(delimiter) for line in lines)
    return [{item.strip() for item in row} - {""} for row in cells]


def bit_strings(text):
    strings = [line.split()[0] for line in _lines(text)]
    return [list(map(int, s)) for s in strings] if set("".join(strings)) <= set("01") else None
