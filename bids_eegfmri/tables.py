"""Reading users' text files: the one place that decodes, splits and trims tables and JSON."""

import codecs
import csv
import io
import json
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import notice

MISSING = {"", "n/a", "na", "nan", "#n/a", "null"}
QUOTES = "\"'‘’“”"
FORMULA = re.compile(r"'*[=+\-@\t\r]")
"""How a cell starts that a spreadsheet would run. Our tables put an apostrophe before it."""
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require(path: Path) -> None:
    """Stop unless the file is there and holds something."""
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path.name} is a link to nothing: get the data first (datalad get).")
    if not path.exists():
        raise InputError(f"{path.name} is missing from {path.parent}.")
    if not path.stat().st_size:
        raise InputError(f"{path.name} is empty.")


def read_text(path: Path) -> str:
    """Decode a file by its byte-order mark, as UTF-8, or else as Windows-1252 with a notice."""
    require(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path.name} cannot be read: {error.strerror}.") from error
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path.name} is not valid {encoding} text.") from error
        notice(f"{path.name} is not UTF-8 and was read as Windows-1252. Check its accented names.")
        text = data.decode("cp1252", errors="replace")
    text = unicodedata.normalize("NFC", text)  # or one accented name could be two trial types
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path), strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{path.name}, line {error.lineno}: not JSON ({error.msg}).") from error
    if not isinstance(content, dict):
        raise InputError(f"{path.name} must hold one JSON object, in curly brackets.")
    return content


def read_table(
    path: Path, required: Sequence[str] = (), *, text: Sequence[str] = (), known: Sequence[str] = ()
) -> pd.DataFrame:
    """Read a table whatever its encoding, separator, quotes and decimal mark.

    The index is each row's line in the file. A column of numbers becomes floats unless it is
    named in ``text``; any other holds strings. Empty cells are NaN. Columns named in ``required``,
    ``text`` or ``known`` are found in any letter case, and with spaces for underscores.
    """
    header, rows = _split(path, read_text(path), required)
    spelling = {_key(name): name for name in (*required, *text, *known) if name not in header}
    header = [spelling.get(_key(name), name) for name in header]
    for line, cells in rows.items():
        if any(cells[len(header) :]):
            raise InputError(
                f"{path.name}, row {line}: {len(cells)} cells under {len(header)} column names."
            )
    table = pd.DataFrame(index=list(rows))
    for index, name in enumerate(header):
        if not name:
            continue
        if name in table:
            raise InputError(f'{path.name} has two columns named "{name}".')
        found = [cells[index] if index < len(cells) else "" for cells in rows.values()]
        values = [None if cell.lower() in MISSING else cell for cell in found]
        numeric = None if name in text else _as_numbers(values, f"{path.name}, column {name}")
        table[name] = pd.Series(values, table.index, "str") if numeric is None else numeric
    return table


def numeric_column(table: pd.DataFrame, name: str, path: Path) -> pd.Series:
    """Return a column that must hold numbers, or name the first cell that is none."""
    if pd.api.types.is_numeric_dtype(table[name]):
        return table[name]
    cells = table[name].dropna()
    for line, cell in cells.items():
        if not NUMBER.fullmatch(cell.replace(",", ".")):
            raise InputError(f'{path.name}, row {line}: {name} is "{cell}", not a number.')
    raise InputError(f"{path.name}: {name} mixes decimal commas and points. Use points only.")


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name).lower()


def _split(
    path: Path, text: str, required: Sequence[str]
) -> tuple[list[str], dict[int, list[str]]]:
    """Find the header: the first line that some separator splits into the required names."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:20]):
        if not line.strip(" \t;,|"):
            continue
        for separator in [mark for mark in "\t;,| " if mark in line.strip()] or ["\t"]:
            header = _rows(path, [line], separator, start)[start + 1]
            if {_key(name) for name in required} <= {_key(name) for name in header}:
                rows = _rows(path, lines[start + 1 :], separator, start + 1)
                return header, {n: row for n, row in rows.items() if any(row) and row != header}
    raise InputError(f"{path.name} has no header with the columns {', '.join(required)}.")


def _rows(path: Path, lines: list[str], separator: str, before: int) -> dict[int, list[str]]:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    # An unpaired quote in a full row is part of the text: taken as a quote, it would swallow the
    # rows below. Around a line break within a cell, the rows on either side are not both full.
    unpaired = [line.count(separator) for line in lines if line.count('"') % 2]
    full = max((line.count(separator) for line in lines), default=0)
    paired = not unpaired or (len(unpaired) % 2 == 0 and min(unpaired) < full)
    reader = csv.reader(
        io.StringIO("\n".join(lines)),
        delimiter=separator,
        skipinitialspace=True,
        quoting=csv.QUOTE_MINIMAL if paired else csv.QUOTE_NONE,
    )
    rows = {}
    try:
        for row in reader:
            rows[before + reader.line_num] = [_trimmed(cell) for cell in row]
    except csv.Error as error:
        raise InputError(f"{path.name}, row {before + reader.line_num}: {error}.") from error
    return rows


def _trimmed(cell: str) -> str:
    cell = cell.replace("\u200b", "").replace("\0", "").strip()
    if cell.startswith("'") and FORMULA.match(cell[1:]):
        return cell[1:]
    if len(cell) > 1 and cell[0] in QUOTES and cell[-1] in QUOTES:
        cell = cell[1:-1].strip()
    return cell.replace("−", "-") if NUMBER.fullmatch(cell.lstrip("−")) else cell


def _as_numbers(values: list[str | None], where: str) -> list[float] | None:
    """Return the column as floats, or None where it is text."""
    cells = [value for value in values if value is not None]
    with_comma = [cell for cell in cells if "," in cell]
    has_points = any("." in cell for cell in cells)
    grouped = bool(with_comma) and all(GROUPED.fullmatch(cell) for cell in with_comma)
    if with_comma and has_points and not (grouped and all("." in cell for cell in with_comma)):
        return None
    mark = "" if has_points else "."
    if not all(NUMBER.fullmatch(cell.replace(",", mark)) for cell in cells):
        return None
    if grouped and not has_points:
        notice(f'{where}: the comma in "{with_comma[0]}" was read as a decimal mark.')
    return [np.nan if value is None else float(value.replace(",", mark)) for value in values]
