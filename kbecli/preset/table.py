"""Tables of numbers, as spreadsheets and people write them."""

import csv
import math
import re
import unicodedata
from pathlib import Path

from kbecli.errors import InputError
from kbecli.preset import limits
from kbecli.preset.text import plain, read_text

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
# A spreadsheet's #N/A or #DIV/0! is a broken cell, not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")
_VALUE_FIRST = re.compile(r'(?i)"?v\b[^;,\t]*[;,\t ]\s*"?[xrt]\b')


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().lstrip("'") for cell in cells if cell.strip()]


def _number(cell: str) -> float:
    """NaN for text. A comma that survives the splitting is a decimal comma."""
    text = cell.replace(",", ".").lower()
    return float(text.replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan


def _is_row(cells: list[str], columns: int) -> bool:
    return len(cells) == columns and all(math.isfinite(_number(cell)) for cell in cells)


def _is_broken_row(cells: list[str], columns: int) -> bool:
    """Just above the first row, this tells a row with a fault from a title or a header."""
    numbers = sum(not math.isnan(_number(cell)) for cell in cells)
    return numbers > 0 and (len(cells) <= columns or numbers >= columns)


def read_table(path: Path, columns: int) -> list[list[float]]:
    """The rows of a table. A title, a header, blank rows and # comments are skipped."""
    text = unicodedata.normalize("NFKC", plain(read_text(path)))
    lines = [_COMMENT.sub("", line).strip() for line in text.split("\n")]
    if len(lines) > 2 * limits.TABLE_ROWS:
        raise InputError(f"{path} is past the limit of {limits.TABLE_ROWS:,} rows. Thin it out.")
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(';,|"\t ')]
    splits = ([_cells(line, separator) for _, line in numbered] for separator in ",;\t |")
    rows = max(splits, key=lambda rows: sum(_is_row(cells, columns) for cells in rows))
    good = [_is_row(cells, columns) for cells in rows]
    first = good.index(True) if True in good else len(rows)
    for index in range(max(0, first - 1), len(rows)):
        if not good[index] and (index > first or _is_broken_row(rows[index], columns)):
            number, line = numbered[index]
            raise InputError(
                f"{path}, line {number}: `{line[:60]}` is not a row of {columns} finite numbers. Give plain "
                "numbers without units, separated by tabs, semicolons, commas or spaces, or start the line "
                "with #."
            )
    if len(rows) - first < 2:
        raise InputError(f"{path} holds fewer than two rows of {columns} numbers. Check the file.")
    if first and _VALUE_FIRST.match(numbered[first - 1][1]):
        raise InputError(
            f"{path}, line {numbered[first - 1][0]}: the header has V first. Put V in the last column."
        )
    return [[_number(cell) for cell in cells] for cells in rows[first:]]
