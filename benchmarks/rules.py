"""How many planted true ends each rule recovers on each kind of book. Prints Markdown tables."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click
import pandas as pd
from pyspark.sql import DataFrame

from benchmarks.accuracy import score, terminated_rows
from truend_spark import Config
from truend_spark.config import settings_by_key
from truend_spark.engines.embedded.server import why_unavailable
from truend_spark.engines.session import session
from truend_spark.job import Request
from truend_spark.pipeline import commands
from truend_spark.pipeline.launching import launch
from truend_spark.settings import Spark
from truend_spark.simulate import books, simulate

KINDS = ("mortgages", "cards", *books.BOOKS)
_EVENTS = {"write_off": "write_off", "settlement": "settlement"}
_CODES = {"live-rows-removed", "dead-rows-kept", "doubtful-ends", "rules-disagree"}


def trial(panel: DataFrame) -> Iterator[dict[str, object]]:
    planted = terminated_rows(panel).groupby("account_id")["is_false"].sum()
    flows = {"receipt": "receipt", "drawings": "drawing" if "drawing" in panel.columns else None}
    cases = {
        "threshold": Config(columns=_EVENTS, method={"rule": "threshold"}),
        "balances": Config(columns=_EVENTS),
        "cash flows": Config(columns=_EVENTS | flows),
    }
    for name, config in cases.items():
        settings = settings_by_key(config, given_only=True) | {
            "output.report": False,
            "cleaning.accept": "unmoved-values",
        }
        with (
            tempfile.TemporaryDirectory() as folder,
            launch(Request("run", panel, folder, settings=settings)) as job,
        ):
            codes = {each.code for each in commands.run(job).findings}
            tzb, listed = pd.read_parquet(f"{folder}/accounts"), Path(folder, "review.csv")
            doubted = set(pd.read_csv(listed)["account"]) if listed.exists() else set()
        removed = tzb[tzb["treated"]].set_index("account")["tzb_length"].reindex(planted.index, fill_value=0)
        wrong = set(planted.index[removed != planted])
        found = {"case": name, "healthy": int((removed - planted).clip(lower=0).sum())}
        found |= {"wrong": len(wrong), "listed": len(doubted), "caught": len(wrong & doubted)}
        found |= {"warned": bool(codes & _CODES)}
        yield found | (score(planted, removed) if planted.any() else {})


def table(trials: pd.DataFrame) -> Iterator[str]:
    yield "| Book | Threshold | Dormancy, balances | Dormancy, cash flows |"
    yield "| --- | --- | --- | --- |"
    means = trials.groupby(["kind", "case"], sort=False).mean()
    for kind in trials["kind"].unique():
        yield f"| {kind} | {' | '.join(_cell(each) for _, each in means.xs(kind).iterrows())} |"
    overall = means.groupby("case", sort=False).mean().assign(warned=0)
    yield f"| Mean | {' | '.join(_cell(each) for _, each in overall.iterrows())} |"
    yield "\n| Case | Wrong ends that review.csv lists | Listed ends that are wrong |"
    yield "| --- | --- | --- |"
    doubts = trials.groupby("case")[["wrong", "listed", "caught"]].sum()
    for case, (wrong, listed, caught) in doubts.iterrows():
        yield f"| {case} | {caught / max(wrong, 1):.0%} | {caught / max(listed, 1):.0%} |"
    poor = trials[trials["exact"] < 0.9].groupby("case")["warned"].agg(["sum", "size"])
    yield f"\nRuns under 90% exact that were warned of, and all of them:\n{poor}"


def _cell(means: pd.Series) -> str:
    """A star marks a book that drew a warning on most seeds."""
    star = " *" if means["warned"] > 0.5 else ""
    if pd.isna(means["exact"]):
        return f"{means['healthy']:,.0f} rows{star}"
    return f"{means['exact']:.1%}; {100 * means['healthy removed']:.1f}{star}"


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
