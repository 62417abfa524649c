"""How many planted true ends each rule recovers on each kind of book. Prints a Markdown table."""

import sys
from collections.abc import Iterator

import click
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from benchmarks.accuracy import score, terminated_rows
from truend_spark import Config, clean
from truend_spark.config import Spark
from truend_spark.runtime.engines.embedded.server import why_unavailable
from truend_spark.runtime.session import session
from truend_spark.simulate import portfolios, simulate

KINDS = ("mortgages", "cards", *portfolios.BOOKS)
_EVENTS = {"write_off": "write_off", "settlement": "settlement"}
_DORMANCY = {"rule": "dormancy"}


def trial(panel: DataFrame) -> Iterator[dict[str, object]]:
    planted = terminated_rows(panel).groupby("account_id")["is_false"].sum()
    flows = {"receipt": "receipt", "activity": [name for name in panel.columns if name == "drawing"]}
    cents = panel.withColumn("balance", F.col("balance") * 100)
    cases = {
        "threshold": (panel, Config(columns=_EVENTS)),
        "balances": (panel, Config(columns=_EVENTS, method=_DORMANCY)),
        "cash flows": (panel, Config(columns=_EVENTS | flows, method=_DORMANCY)),
        "cents": (cents, Config(columns=_EVENTS, method=_DORMANCY)),
    }
    removed = {}
    for name, (rows, config) in cases.items():
        result = clean(rows, config)
        lengths: dict[int, int] = dict(
            result.accounts.where("treated").select("account", "tzb_length").collect()
        )
        removed[name] = pd.Series(lengths, dtype=int).reindex(planted.index, fill_value=0)
        healthy = int((removed[name] - planted).clip(lower=0).sum())
        found = {"case": name, "healthy": healthy, "share": healthy / max(removed[name].sum(), 1)}
        found |= {"warned": any("look alive" in warning for warning in result.warnings)}
        found |= {"changed": int((removed[name] != removed["balances"]).sum()) if name == "cents" else 0}
        yield found | (score(planted, removed[name]) if planted.any() else {})


def table(trials: pd.DataFrame) -> Iterator[str]:
    yield "| Book | Threshold | Warned | Dormancy, balances | Dormancy, cash flows |"
    yield "| --- | --- | --- | --- | --- |"
    for kind, runs in trials.groupby("kind", sort=False):
        means, cells = runs.groupby("case").mean(numeric_only=True), []
        for case in ("threshold", "balances", "cash flows"):
            each = means.loc[case].dropna()
            has_tails = "exact" in each
            cells.append(
                f"{each['exact']:.1%}; {100 * each['healthy removed']:.1f}"
                if has_tails
                else f"{each['healthy']:,.0f} rows"
            )
        paper = runs[runs["case"] == "threshold"]
        yield f"| {kind} | {cells[0]} | {paper['warned'].sum()} of {len(paper)} | {cells[1]} | {cells[2]} |"
    paper = trials[trials["case"] == "threshold"]
    yield f"\nAccounts whose end moved when balances were multiplied by 100: {trials['changed'].sum()}"
    yield (
        "Books with over 15% healthy rows and no warning: "
        f"{((paper['share'] > 0.15) & ~paper['warned']).sum()}"
    )


@click.command()
@click.option("--accounts", default=6_000, show_default=True)
@click.option("--seed", "seeds", multiple=True, default=(11, 12, 13), show_default=True)
def main(accounts: int, seeds: list[int]) -> None:
    trials = []
    with session(Spark(), embedded=not why_unavailable()) as spark:
        for kind in KINDS:
            for seed in seeds:
                print(f"{kind}, seed {seed}", file=sys.stderr)
                panel = simulate(spark, accounts, seed, kind).localCheckpoint()
                trials += [{"kind": kind} | row for row in trial(panel)]
    print(*table(pd.DataFrame(trials)), sep="\n")


if __name__ == "__main__":
    main()
