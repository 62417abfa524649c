"""How many planted true ends each variant recovers, beside simpler rules. Prints a Markdown table."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks import rivals
from truend_spark import Config, clean
from truend_spark.config import change_settings
from truend_spark.engines.embedded.server import why_unavailable
from truend_spark.engines.session import session
from truend_spark.reviewing import scoring
from truend_spark.settings import Spark
from truend_spark.simulate import FIRST_MONTH_END, simulate
from truend_spark.simulate.classic import MONTHS, price_level

Settings = dict[str, Any]

KINDS = ("mortgages", "cards", "mixed currencies", "high inflation")
FIRST_SEED = 11
"""The rules were shaped on seed 1. Both accuracy benchmarks draw the same books from here on."""
_INFLATION = 0.25
_UNITS = (1.0, 0.05, 100.0)
_COLUMNS = {"write_off": "write_off", "settlement": "settlement", "principal": "principal"}
_AUTO: Settings = {"method.thresholds": "auto"}


def portfolio(spark: SparkSession, kind: str, accounts: int, seed: int) -> DataFrame:
    product = "cards" if kind == "cards" else "mortgages"
    rows = simulate(spark, accounts, seed, product, _INFLATION * (kind == "high inflation"))
    if kind != "mixed currencies":
        return rows
    unit = F.get(F.lit(list(_UNITS)), (F.col("account_id") % len(_UNITS)).cast("int"))
    return rows.withColumns(
        {"currency": unit, **{name: F.col(name) * unit for name in ("balance", "principal")}}
    )


def variants(kind: str, folder: Path) -> dict[str, Settings]:
    found = {
        "TruEnd, the paper's grid": {},
        "TruEnd, auto grid": _AUTO,
        "TruEnd, ratio": {"method.control": "ratio"},
        "TruEnd, balance or ratio": {"method.control": "balance,ratio"},
    }
    if kind == "mixed currencies":
        found["TruEnd, auto grid by currency"] = _AUTO | {"columns.segment": "currency"}
    if kind == "high inflation":
        months = pd.period_range(FIRST_MONTH_END, periods=MONTHS, freq="M")
        pd.Series(price_level(np.arange(MONTHS), _INFLATION), months).to_csv(
            folder / "prices.csv", header=False
        )
        index = {"method.price_index": str(folder / "prices.csv"), "method.base_month": str(months[0])}
        found["TruEnd, price index"] = index
    return found


def terminated_rows(panel: DataFrame) -> pd.DataFrame:
    """Return them in period order, with `is_false` on the planted rows. An account's first row must stay."""
    closed = panel.where("write_off = 1 OR settlement = 1").select("account_id")
    rows = panel.join(closed, "account_id", "left_semi").select(
        "account_id", "period", "balance", (F.col("period") > F.col("true_end")).alias("is_false")
    )
    found = pd.DataFrame(rows.collect(), columns=rows.columns).sort_values(["account_id", "period"])
    return found.assign(is_false=found["is_false"] & found["account_id"].duplicated())


def score(planted: pd.Series, removed: pd.Series) -> dict[str, float]:
    """Score as `truend score` does, given each account's false rows and those that a method removed.

    Only the accounts that have false rows count towards `exact`, since the others are easy.
    """
    accounts = pd.DataFrame({"false": planted, "removed": removed.reindex(planted.index, fill_value=0)})
    whole, with_tails = scoring.score(accounts), scoring.score(accounts[planted > 0])
    return {
        "exact": with_tails["exact"].value or 0.0,
        "false left": (whole["false_rows_left"].value or 0.0) / 100,
        "healthy removed": (whole["healthy_rows_removed"].value or 0.0) / 100,
    }


def trial(panel: DataFrame, settings: dict[str, Settings], sample: int) -> Iterator[Settings]:
    rows = terminated_rows(panel)
    planted = rows.groupby("account_id")["is_false"].sum()
    for name, overrides in settings.items():
        result = clean(
            panel,
            change_settings(
                Config(columns=_COLUMNS, method={"rule": "threshold"}, cleaning={"accept": "unmoved-values"}),
                overrides,
            ),
        )
        removed = pd.Series(dict(result.accounts.where("treated").select("account", "tzb_length").collect()))
        threshold = None if result.policy.segments else result.policy.threshold
        yield {"method": name, "threshold": threshold} | score(planted, removed)
    best = rivals.best_in_hindsight(rows, planted)
    for name, b in (("b = 0", 0.0), ("Best fixed b in hindsight", best)):
        yield {"method": name, "threshold": b} | score(planted, rivals.fixed_threshold(rows, b))
    chosen = planted.sample(min(sample, len(planted)), random_state=0)
    removed = rivals.change_points(rows[rows["account_id"].isin(chosen.index)])
    yield {"method": "Change points (ruptures)", "threshold": None} | score(chosen, removed)


def table(trials: pd.DataFrame) -> Iterator[str]:
    yield "| Portfolio | Method | b | True ends exact | False rows left | Healthy rows removed |"
    yield "| --- | --- | --- | --- | --- | --- |"
    for (kind, method), runs in trials.groupby(["kind", "method"], sort=False):
        low, high = (f"{value:,.6g}" for value in (runs["threshold"].min(), runs["threshold"].max()))
        b = "" if low == "nan" else low if low == high else f"{low} to {high}"
        shares = (
            f"{runs[name].mean():.1%} ± {100 * (runs[name].max() - runs[name].min()) / 2:.1f}"
            for name in ("exact", "false left", "healthy removed")
        )
        yield f"| {kind} | {method} | {b} | {' | '.join(shares)} |"


@click.command()
@click.option("--accounts", default=6_000, show_default=True)
@click.option("--seeds", default=3, show_default=True)
@click.option("--sample", default=1_500, show_default=True, help="Accounts for the change-point method.")
@click.option("--portfolio", "kinds", multiple=True, type=click.Choice(KINDS), default=KINDS)
def main(accounts: int, seeds: int, sample: int, kinds: list[str]) -> None:
    trials = []
    with session(Spark(), embedded=not why_unavailable()) as spark, tempfile.TemporaryDirectory() as folder:
        for kind in kinds:
            for seed in range(FIRST_SEED, FIRST_SEED + seeds):
                print(f"{kind}, seed {seed}", file=sys.stderr)
                panel = portfolio(spark, kind, accounts, seed).localCheckpoint()
                trials += [{"kind": kind} | row for row in trial(panel, variants(kind, Path(folder)), sample)]
    print(*table(pd.DataFrame(trials).astype({"threshold": float})), sep="\n")


if __name__ == "__main__":
    main()
