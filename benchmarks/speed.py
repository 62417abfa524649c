"""Times the job against its baselines in one warm session, and prints medians and ratios."""

import shutil
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from pyspark.sql import SparkSession

from benchmarks import baselines, portfolios
from benchmarks.memory import watched
from truend_spark.engines.session import session
from truend_spark.job import Request
from truend_spark.pipeline import commands
from truend_spark.pipeline.launching import launch
from truend_spark.settings import Spark

Cases = dict[str, Callable[[], object]]

PAPER_ACCOUNTS = 653_331
_BYTES_PER_ACCOUNT = 1_000
_EVENTS = {"write_off": "write_off", "settlement": "settlement", "receipt": "receipt"}
_MANY_THRESHOLDS = [0.0, *np.geomspace(10, 10_000, 239).tolist()]
_RATIOS = [
    ("optimise", "floor"),
    ("obvious", "optimise"),
    ("clean", "copy"),
    ("240 thresholds", "optimise"),
    ("20 segments", "optimise"),
    ("stability", "optimise"),
    ("large", "small"),
]


def command(name: str, panel: Path, settings: dict[str, Any], **more: Any) -> None:
    """A whole command but for the start of Spark: every check, and every file."""
    settings = settings | {"output.overwrite": True}
    with launch(Request(name, str(panel), str(panel.parent / "result"), settings=settings, **more)) as job:
        getattr(commands, name)(job)
    print(f"    {job.engine.seconds}", file=sys.stderr)


def layout_cases(spark: SparkSession, panel: Path, layout: str, sample: int) -> Cases:
    def read(path: Path = panel) -> Any:
        return spark.read.parquet(str(path))

    events = {f"columns.{role}": name for role, name in _EVENTS.items()}
    cases: Cases = {
        "floor": lambda: baselines.floor(read()),
        "optimise": partial(command, "optimise", panel, {}),
        "copy": lambda: baselines.copy(read(), panel.parent / "copy", ["period"] * (layout == "by-month")),
        "clean": partial(command, "clean", panel, events, threshold=300),
        "obvious": lambda: baselines.obvious(read(portfolios.by_account(spark, panel.parent, sample))),
    }
    return cases | {
        "240 thresholds": partial(command, "optimise", panel, {"method.thresholds": _MANY_THRESHOLDS}),
        "20 segments": partial(command, "optimise", panel, {"columns.segment": "region"}),
        "stability": partial(command, "stability", panel, {"stability.sample": min(10_000, sample)}),
    }


def medians(cases: Cases, repeats: int) -> dict[str, float]:
    """The cases take turns, so that a slow minute on the machine is shared among them."""
    seconds: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(repeats):
        for name, case in cases.items():
            started = time.monotonic()
            case()
            seconds[name].append(time.monotonic() - started)
            print(f"  {name}: {seconds[name][-1]:.1f} s", file=sys.stderr)
    return {name: statistics.median(times) for name, times in seconds.items()}


def show(title: str, seconds: dict[str, float], notes: dict[str, str]) -> None:
    print(f"\n{title}")
    for name, median in seconds.items():
        ratios = [
            f"{median / seconds[base]:.2f} x {base}" for of, base in _RATIOS if of == name and base in seconds
        ]
        print(f"  {name:<16}{median:9.1f} s  {' '.join(ratios)} {notes.get(name, '')}".rstrip(), flush=True)


def whole_run(panel: Path, heap: str) -> None:
    flags = [word for role, name in _EVENTS.items() for word in ("--" + role.replace("_", "-"), name)]
    flags += [
        "--output",
        str(panel.parent / "result"),
        "--overwrite",
        "--conf",
        f"spark.driver.memory={heap}",
    ]
    usage = watched([sys.executable, "-m", "truend_spark", "run", str(panel), *flags])
    print(
        f"\ntruend run on {panel.name} with a {heap} driver: {usage.seconds:.0f} s; peak memory "
        f"{usage.total / 1e9:.2f} GB, Java {usage.java / 1e9:.2f} GB, "
        f"largest worker {usage.worker / 1e9:.2f} GB"
    )


@click.command()
@click.option("--accounts", default=PAPER_ACCOUNTS, show_default=True)
@click.option("--sample", default=20_000, show_default=True, help="Accounts for the obvious design.")
@click.option(
    "--scaling", default=200_000, show_default=True, help="Also time this many, and ten times as many."
)
@click.option("--repeats", default=3, show_default=True)
@click.option("--layout", "layouts", multiple=True, default=list(portfolios.LAYOUTS))
@click.option("--case", "chosen", multiple=True, help="Only these cases; also 'scaling' and 'run'.")
@click.option("--heap", default="2g", show_default=True, help="The driver's memory in the whole run.")
@click.option("--folder", type=Path, default=Path("out/bench"), show_default=True)
def main(
    accounts: int,
    sample: int,
    scaling: int,
    repeats: int,
    layouts: list[str],
    chosen: list[str],
    heap: str,
    folder: Path,
) -> None:
    def wanted(cases: Cases) -> Cases:
        return {name: case for name, case in cases.items() if name in (chosen or cases)}

    folder = folder.absolute()
    with session(Spark(), input_bytes=accounts * _BYTES_PER_ACCOUNT) as spark:
        panels = {layout: portfolios.LAYOUTS[layout](spark, folder, accounts) for layout in layouts}
        small = portfolios.by_account(spark, folder, sample)
        print("Warming up", file=sys.stderr)
        warm_up = wanted(layout_cases(spark, small, "by-account", sample))
        medians(
            {name: case for name, case in warm_up.items() if name in ("floor", "optimise", "copy", "clean")},
            1,
        )
        for layout, panel in panels.items():
            seconds = medians(wanted(layout_cases(spark, panel, layout, sample)), repeats)
            if "obvious" in seconds:
                seconds["obvious"] *= accounts / sample
            title = f"{accounts:,} accounts, {spark.read.parquet(str(panel)).count():,} rows, {layout}"
            show(title, seconds, {"obvious": f"(scaled from {sample:,} accounts)"})
        if "scaling" in (chosen or ["scaling"]):
            sizes = {"small": scaling, "large": 10 * scaling}
            paths = {name: portfolios.by_account(spark, folder, size) for name, size in sizes.items()}
            cases: Cases = {name: partial(command, "optimise", path, {}) for name, path in paths.items()}
            show(
                "optimise by size",
                medians(cases, repeats),
                {n: f"({size:,} accounts)" for n, size in sizes.items()},
            )
    for panel in panels.values() if "run" in (chosen or ["run"]) else ():
        whole_run(panel, heap)
    for scratch in ("copy", "result"):
        shutil.rmtree(folder / scratch, ignore_errors=True)


if __name__ == "__main__":
    main()
