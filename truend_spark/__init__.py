"""The TruEnd procedure on Apache Spark.

The names below are the whole public API. Every module of this package is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from truend_spark.errors import DataError, GuardRailError, SettingsError, TruEndError, TruEndWarning

if TYPE_CHECKING:
    from truend_spark.api import (
        check,
        clean,
        compare,
        explain,
        impact,
        measure,
        optimise,
        restore,
        review,
        run,
        score,
        sensitivity,
        stability,
        verify,
    )
    from truend_spark.config import Config
    from truend_spark.rules.policy import Policy
    from truend_spark.simulate import example_panel

__all__ = [
    "Config",
    "DataError",
    "GuardRailError",
    "Policy",
    "SettingsError",
    "TruEndError",
    "TruEndWarning",
    "check",
    "clean",
    "compare",
    "example_panel",
    "explain",
    "impact",
    "measure",
    "optimise",
    "restore",
    "review",
    "run",
    "score",
    "sensitivity",
    "stability",
    "verify",
]

_HOMES = {"Config": "config", "Policy": "rules.policy", "example_panel": "simulate"}


def __getattr__(name: str) -> Any:
    # Importing Spark and pandas takes a second, which `truend --help` should not pay.
    if name in __all__:
        return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
