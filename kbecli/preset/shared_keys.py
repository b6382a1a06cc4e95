"""The keys of a potential and of a table, which stand in several sections of the schema."""

from typing import Annotated, Literal

from kbecli.preset.values import (
    AnyCase,
    Beyond,
    Columns,
    Inward,
    NotNegative,
    Number,
    Positive,
    Rows,
    Section,
    key,
)


class TableUnits(Section):
    energy: str | None = key('Of V, and by default of T, as in "GeV".', None)
    length: str | None = key('Of x or r, as in "1/GeV".', None)
    time: str | None = key('Of t, as in "zs".', None)
    temperature: str | None = key("Of T.", None)


_UNITS = "The table's own units, for columns whose header gives none. They hold for `points` too."
_INWARD = "How a table in r goes on from its first two rows to r = 0; coulomb is a + b/r."
_BEYOND = 'With "constant", the end values are meant to hold beyond the table.'


class Potential(Section):
    kind: Annotated[
        Literal["box", "square-well", "harmonic", "spherical-well", "expression", "table", "uniform"], AnyCase
    ] = key('The shape of the potential. "uniform" makes the bath an infinite gas.')
    box: Positive | list[Positive] | None = key("Full length between the walls in fm, or one per axis.", None)
    radius: Positive | None = key("Radius of the spherical wall in fm.", None)
    width: Positive | None = key("Full width, or diameter, of the well in fm.", None)
    depth: Number | None = key("Depth of the well in MeV; a negative one is a barrier.", None)
    ground_energy: Number | None = key("Lowest level in MeV, from which the depth is found.", None)
    frequency: Positive | list[Positive] | None = key("Ω of m Ω² r²/2 in MeV, or one per axis.", None)
    formula: str | None = key("V in MeV as a formula of x (1D) or r (3D) in fm.", None)
    file: str | None = key("Table of x or r in fm and V in MeV, relative to the preset.", None)
    columns: Columns | None = key("The file's columns of x and V, by number from 1 or by name.", None)
    points: Rows | None = key("The same table written in place, as [[x, V], ...].", None)
    units: TableUnits | None = key(_UNITS, None)
    inward: Inward | None = key(_INWARD, None)
    beyond: Beyond | None = key(_BEYOND, None)

    @property
    def has_axes(self) -> bool:
        return self.kind == "box" or isinstance(self.frequency, list)


class Table(Section):
    file: str | None = key("The table's file, relative to the preset.", None)
    columns: Columns | None = key("The file's columns to use, by number from 1 or by name.", None)
    points: Rows | None = key("The table written in place, as a list of rows.", None)
    units: TableUnits | None = key(_UNITS, None)
    inward: Inward | None = key(_INWARD, None)
    beyond: Beyond | None = key(_BEYOND, None)
    rounding: NotNegative | None = key(
        "Of T, in MeV unless `units` says otherwise, or of a factor: the step of the last digit, within "
        "which the rows are smoothed. By default it is found from the rows; 0 takes them as exact.",
        None,
    )
