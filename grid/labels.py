"""The name under which an estimator's results are stored."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any


def label_of(table: Mapping[str, Any]) -> str:
    """From an estimator's table in a scenario. A command is named after its script or program."""
    if table.get("name") or table.get("method") is not None or table.get("plugin") is not None:
        plugin = (table.get("plugin") or "").rpartition(":")[2]
        return str(table.get("name") or (table.get("method") or "").lower() or plugin)
    words = [PurePath(str(word)) for word in table.get("command") or [""]]
    files = [word for word in words[1:] if word.suffix[1:].isalpha() and word.name[:1] != "-"]
    return (files or words[:1])[0].stem
