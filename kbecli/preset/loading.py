"""From a file, a name or stored text to a checked preset, and back to text."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from kbecli.errors import InputError
from kbecli.preset import limits, shipped, toml
from kbecli.preset.checks import check
from kbecli.preset.messages import explain
from kbecli.preset.overrides import Tables, merged, split_key, with_key
from kbecli.preset.schema import Preset
from kbecli.preset.table import read_table
from kbecli.preset.text import read_text


def _with_tables(value: Any, folder: Path, name: str = "") -> Any:
    """Replace each `file` by its `points`, so that the preset stands alone."""
    if not isinstance(value, dict):
        return value
    result = {key: _with_tables(item, folder, key) for key, item in value.items()}
    columns = {"potential": 2, "coupling_table": 2, "potential_table": 3}.get(name)
    if columns and isinstance(result.get("file"), str) and "points" not in result:
        result["points"] = read_table(folder / os.path.expanduser(result.pop("file")), columns)
    return result


def resolve(tables: Tables, folder: Path, chain: tuple[Path, ...] = ()) -> Tables:
    """Follow `extends` and read the tables. `chain` holds the files that led here."""
    tables = _with_tables(tables, folder)
    parent = tables.pop("extends", None)
    if parent is None:
        return tables
    if not isinstance(parent, str):
        raise InputError('extends must be one path or name. Write it as in extends = "nucleon1d".')
    nearby = [path.resolve() for path in (folder / parent, folder / f"{parent}.toml") if os.path.isfile(path)]
    # A user's copy may extend the shipped preset of the same name.
    candidates = [path for path in (*nearby, shipped.path_of(parent)) if path]
    fresh = [path for path in candidates if path not in chain]
    if not candidates:
        raise InputError(
            f"extends = {parent[:80]!r} is neither a file in {folder} nor a shipped preset. "
            + shipped.suggestion(parent)
        )
    if not fresh:
        raise InputError(f"extends = {parent!r} leads back to itself. Break the cycle.")
    if len(chain) > limits.EXTENDS_DEPTH:
        raise InputError(f"extends is past the limit of {limits.EXTENDS_DEPTH} files. Merge some of them.")
    return merged(read_tables(fresh[0], chain), tables)


def read_tables(path: Path, chain: tuple[Path, ...] = ()) -> Tables:
    return resolve(toml.parse(read_text(path), str(path)), path.parent, (*chain, path.resolve()))


def validate(tables: Tables, overrides: Mapping[str, Any] | None = None) -> Preset:
    for key, value in (overrides or {}).items():
        tables = with_key(tables, split_key(key), toml.lower_keys(value, key))
    if "extends" in tables:
        raise InputError("extends cannot be overridden. Write it at the top of a preset file.")
    try:
        preset = Preset.model_validate(_with_tables(tables, Path()))
    except ValidationError as error:
        raise InputError(explain(error)) from None
    check(preset)
    return preset


def to_tables(preset: Preset) -> Tables:
    return preset.model_dump(mode="json", exclude_none=True)


def to_text(preset: Preset) -> str:
    return tomli_w.dumps(to_tables(preset))


def from_text(text: str, overrides: Mapping[str, Any] | None = None) -> Preset:
    return validate(toml.parse(text, "the file's preset"), overrides)


def flattened(preset: Preset) -> dict[str, Any]:
    def walk(tables: Tables, prefix: str) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for name, value in tables.items():
            flat |= walk(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
        return flat

    # The order of the channels numbers the levels, so it counts as a setting.
    order = {"system.channels": list(preset.system.channels)} if preset.system.channels else {}
    return walk(to_tables(preset), "") | order


def differences(one: Preset, other: Preset) -> list[str]:
    """The dotted keys whose values differ."""
    first, second = flattened(one), flattened(other)
    return [key for key in first | second if first.get(key) != second.get(key)]
