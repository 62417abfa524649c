"""The TruEnd procedure on Apache Spark.

The names below are the whole public API. Every module of this package is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from truend_spark.errors import DataError, SettingsError, TruEndError

if TYPE_CHECKING:
    from truend_spark.api import clean, measure, optimise, run
    from truend_spark.config import Config
    from truend_spark.rules.policy import Policy
    from truend_spark.simulate import example_panel

__all__ = [
    "Config",
    "DataError",
    "Policy",
    "SettingsError",
    "TruEndError",
    "clean",
    "example_panel",
    "measure",
    "optimise",
    "run",
]

_HOMES = {
    "Config": "config",
    "Policy": "rules.policy",
    "example_panel": "simulate",
} | dict.fromkeys(("clean", "measure", "optimise", "run"), "api")


def __getattr__(name: str) -> Any:
    # Importing Spark and pandas takes a second, which `truend --help` should not pay.
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
