"""The key `units` of a table. Its `points` stay in those units, so that a stored preset reads the same."""

import numpy as np

from kbecli.errors import InputError
from kbecli.preset.schema import Potential, Table
from kbecli.preset.shared_keys import TableUnits
from kbecli.preset.table.quantities import TABLES


def units_by_column(units: TableUnits | None, key: str) -> list[str | None]:
    """For the table at this dotted key. A column without one is in the unit of presets."""
    given, found = units.model_dump(exclude_none=True) if units else {}, []
    for quantity in TABLES[key.rpartition(".")[2]]:
        name = next((name for name in quantity.keys if name in given), "")
        found.append(unit := given.pop(name, None))
        if unit is not None and not quantity.size_of(unit):
            raise InputError(
                f"{key}.units.{name} = {unit[:30]!r} is no known unit of {quantity.symbol}. Choose one such "
                f"as {', '.join([*quantity.units][:6])}, or convert the column."
            )
    for name in given:
        raise InputError(f"{key}.units.{name} is the unit of no column of this table. Remove it.")
    return found


def unit_sizes(table: Potential | Table, key: str) -> np.ndarray:
    """The factors that take each column to MeV, fm or fm/c."""
    pairs = zip(TABLES[key.rpartition(".")[2]], units_by_column(table.units, key), strict=True)
    return np.array([quantity.size_of(unit or quantity.unit) for quantity, unit in pairs])


def rows_of(table: Potential | Table, key: str) -> np.ndarray:
    """In MeV, fm and fm/c."""
    return np.array(table.points) * unit_sizes(table, key)
