"""The rows of a stored result as a panel again."""

from typing import Any

from pyspark.sql import DataFrame

from truend_spark.config import Config
from truend_spark.engines.base import Engine
from truend_spark.panel.canonical import Panel, build_panel
from truend_spark.sources import Source

_READING = (
    "decimal",
    "period_format",
    "time_zone",
    "missing_values",
    "missing",
    "balance_sign",
    "max_account_rows",
)
_KEYS = ("account", "period", "balance", "latest")


def stored_panel(
    engine: Engine, manifest: dict[str, Any], rows: DataFrame, *, keys_only: bool = False
) -> Panel:
    """Read the rows just as their run read them. With `keys_only`, events and cash flows are left unread."""
    source, settings = manifest["input"], manifest["settings"]
    found = {key: source["guesses"].get(f"input.{key}", settings["input"].get(key)) for key in _READING}
    reading = {
        key: value for key, value in found.items() if value is not None and not isinstance(value, dict)
    }
    keys = {role: source["columns"].get(role) for role in _KEYS}
    config = Config(
        input=reading | {"on_invalid": "quarantine"},
        columns=keys if keys_only else settings["columns"] | keys,
        cleaning={"scope": settings["cleaning"]["scope"]},
    )
    is_text = "input.header" in source["guesses"] or settings["input"]["header"] is not None
    return build_panel(engine, Source(rows, is_text, snapshot={"run_id": manifest["run_id"]}), config)
