"""Tables of numbers, as spreadsheets and people write them."""

import csv
import math
import re
from pathlib import Path

from kbecli.errors import InputError
from kbecli.preset import limits
from kbecli.preset.text import plain, read_text

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_STARTS_LIKE_A_ROW = re.compile(
    r"""["'\s]*[-+]?[.,]?\d[\d.,eE+-]*["']?\s*([;,\t]|\s([-+.\d]|(?i:nan|inf)\b)|$)"""
)


def _numbers(line: str, separator: str) -> list[float] | None:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return None
    # A comma that survives the splitting is a decimal comma.
    cells = [cell.strip().lstrip("'").replace(",", ".") for cell in cells if cell.strip()]
    if not all(_NUMBER.fullmatch(cell) for cell in cells):
        return None
    numbers = [float(cell.lower().replace("d", "e")) for cell in cells]
    return numbers if all(map(math.isfinite, numbers)) else None


def read_table(path: Path, columns: int) -> list[list[float]]:
    """The rows of a table. Titles and headers above the first row, blank rows and # comments are skipped."""
    lines = [line.partition("#")[0].strip() for line in plain(read_text(path)).split("\n")]
    if len(lines) > 2 * limits.TABLE_ROWS:
        raise InputError(f"{path} is past the limit of {limits.TABLE_ROWS:,} rows. Thin it out.")
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(';,|"\t ')]

    def rows_with(separator: str) -> list[list[float] | None]:
        rows = (_numbers(line, separator) for _, line in numbered)
        return [row if row and len(row) == columns else None for row in rows]

    rows = min(map(rows_with, ",;\t |"), key=lambda rows: rows.count(None))
    started = False
    for (number, line), row in zip(numbered, rows, strict=True):
        if row is None and (started or _STARTS_LIKE_A_ROW.match(line)):
            raise InputError(
                f"{path}, line {number}: `{line[:60]}` is not a row of {columns} finite numbers. Give "
                "plain numbers without units, separated by tabs, semicolons, commas or spaces, or start "
                "the line with #."
            )
        started = started or row is not None
    table = [row for row in rows if row]
    if len(table) < 2:
        raise InputError(f"{path} holds fewer than two rows of {columns} numbers. Check the file.")
    return table
