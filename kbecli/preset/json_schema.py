"""The JSON Schema with which editors complete and check presets."""

import json
from typing import Any

from kbecli.preset.schema import Preset

_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "le": "maximum"}


def _for_toml(node: Any) -> Any:
    """TOML has no null, and with `extends` any key may come from another file."""
    if isinstance(node, list):
        return [_for_toml(item) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    return {
        _BOUNDS.get(key, key): _for_toml(value)
        for key, value in node.items()
        if key != "required" and value is not None and not (key == "title" and isinstance(value, str))
    }


def json_schema() -> str:
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "kbecli preset"}
    return json.dumps(head | _for_toml(Preset.model_json_schema()), indent=1, ensure_ascii=False) + "\n"
