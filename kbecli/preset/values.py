"""The kinds of value that a preset key may take, and the spellings that are forgiven."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from kbecli.preset import limits


def _lowered(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _split(value: Any) -> Any:
    """`--set` passes 1,3 or x,V as one word."""
    if not isinstance(value, str):
        return value
    parts = [part.strip() for part in value.split(",")]
    return [int(part) if part.isdecimal() and len(part) < 10 else part for part in parts]


def by_level(start: Any) -> Any:
    """TOML reads singlet.1S = 1 as a table in a table. This joins such names again."""
    if not isinstance(start, dict):
        return start
    joined: dict[str, Any] = {}
    for name, value in start.items():
        inner = {f"{name}.{rest}": item for rest, item in value.items()} if isinstance(value, dict) else None
        joined |= inner or {name: value}
    return joined


AnyCase = BeforeValidator(_lowered)
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]
Positive = Annotated[Number, Field(ge=1 / limits.MAGNITUDE)]
NotNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, Field(strict=True, ge=1), BeforeValidator(_whole)]
Level = Annotated[int | str, Field(union_mode="left_to_right")]  # a number or a name
Amplitude = Number | Annotated[list[Number], Field(min_length=2, max_length=2)]
Rows = Annotated[list[list[Number]], Field(min_length=2, max_length=limits.TABLE_ROWS)]
Columns = Annotated[list[Count | str], BeforeValidator(_split)]
Statistics = Annotated[Literal["fermion", "boson", "boltzmann"], AnyCase]
Inward = Annotated[Literal["constant", "linear", "coulomb"], AnyCase]
Beyond = Annotated[Literal["constant"], AnyCase]


def key(description: str, default: Any = ..., **constraints: Any) -> Any:
    return Field(default, description=description, **constraints)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
