"""Times whole processes from a cold start, in turn with what they are held against, and prints medians."""

import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

import click
import deltalake
import duckdb

from benchmarks.memory import Usage, watched
from benchmarks.speed import PAPER_ACCOUNTS

_TRUEND, _DUCK = ([sys.executable, "-m", module] for module in ("truend_spark", "benchmarks.duck"))
_EVENTS = ["--write-off", "write_off", "--settlement", "settlement", "--receipt", "receipt"]
_JVM = ["--engine", "spark"]
_GROWTH = {
    "large": ("optimise", 10),
    "large-run": ("run", 10),
    "large-patch": ("run --patch", 10),
    "huge": ("optimise", 30),
}
"""By case, the command and how many times the paper's scale it runs on."""

Group = dict[str, list[str]]
"""Commands by name. The first is what the others are held against."""


def simulated(folder: Path, accounts: int) -> str:
    path = folder / str(accounts)
    if not (path / "_SUCCESS").exists():
        size = ["--accounts", str(accounts), "--seed", "1"]
        subprocess.run([*_TRUEND, "simulate", *size, "--output", path], check=True, stdout=subprocess.DEVNULL)
    return str(path)


def copied(panel: str, name: str, query: str = "FROM panel", options: str = "") -> str:
    path = Path(f"{panel}-{name}")
    if not path.exists():
        with duckdb.connect(config={"preserve_insertion_order": False}) as db:
            db.execute("SET enable_progress_bar = false")
            db.read_parquet(f"{panel}/*.parquet").create_view("panel")
            db.execute(f"COPY ({query}) TO $path {options}", {"path": str(path)})
    return str(path)


def widened(panel: str, columns: int) -> str:
    """Add columns with no role. A third are text, and half of each kind change from month to month."""
    values = (
        "'code ' || hash(account_id, {n}) % 1000",
        "round(hash(account_id, period, {n}) % 1000000 / 100, 2)",
        "(hash(account_id, {n}) % 360)::INT",
        "'state ' || hash(account_id, period, {n}) % 12",
        "round(hash(account_id, {n}) % 1000000 / 100, 2)",
        "(hash(account_id, period, {n}) % 100)::INT",
    )
    more = "".join(f", {values[n % len(values)].format(n=n)} AS field_{n}" for n in range(columns))
    return copied(panel, f"wide-{columns}.parquet", f"SELECT *{more} FROM panel")


def _with_delta() -> list[str]:
    """Return the flags that give Spark 4.3 the jars from `make jars`."""
    settings = {
        "spark.jars": ",".join(map(str, Path("build/jars/delta").absolute().glob("delta-*.jar"))),
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    }
    return [f"--conf={key}={value}" for key, value in settings.items()]


def group(name: str, folder: Path, accounts: int) -> Group:
    def truend(command: str, source: str, *flags: str) -> list[str]:
        output = [] if command == "check" else ["--output", str(folder / "result")]
        return [*_TRUEND, *command.split(), source, *flags, *output]

    if name in ("demo", "check"):
        demo = simulated(folder, min(accounts, 10_000))
        tiny = copied(demo, "tiny.csv", "FROM panel LIMIT 20")
        command = truend("run", demo, *_EVENTS) if name == "demo" else truend("check", tiny)
        return {"embedded": command, "JVM": [*command, *_JVM]}
    if name.startswith("wide"):
        demo = simulated(folder, min(accounts, 10_000))
        wide = truend("run", widened(demo, 193), *_EVENTS)
        if name == "wide-growth":
            return {"21 columns": truend("run", widened(demo, 8), *_EVENTS), "206": wide}
        copy = f"import duckdb; duckdb.read_parquet({wide[4]!r}).write_parquet({f'{folder}/copy.parquet'!r})"
        other = (
            {"patch": [*wide, "--patch"]} if name == "wide-patch" else {"in 1g": [*wide, "--memory", "1g"]}
        )
        return {"DuckDB": [sys.executable, "-c", copy], "truend": wide, **other}
    if name == "amounts":
        more = "".join(f", round(balance / {n + 2}, 2) AS amount_{n}" for n in range(12))
        few = copied(
            simulated(folder, min(accounts, 10_000)), "amounts.csv", f"SELECT *{more} FROM panel LIMIT 439"
        )
        plain = truend("clean", few, *_EVENTS[:4], "--threshold", "300")
        return {"none": plain, "twelve": [*plain, *(f"--carry-sum=amount_{n}" for n in range(12))]}
    if name.startswith("csv"):
        tenth, flags = simulated(folder, accounts // 10), _JVM * (name == "csv-jvm")
        return {
            "Parquet": truend("optimise", tenth, *flags),
            "CSV": truend("optimise", copied(tenth, "text.csv"), *flags),
        }
    panel = simulated(folder, accounts)
    if name in _GROWTH:
        task, times = _GROWTH[name]
        query = (
            f"SELECT panel.* REPLACE (account_id + {accounts} * copy AS account_id) FROM range({times}) "
            "t(copy), panel"
        )
        large = copied(panel, f"times-{times}", query, "(FORMAT parquet, FILE_SIZE_BYTES '256MB')")
        flags = [*([] if task == "optimise" else _EVENTS), "--memory", "4g"]
        return {"once": truend(task, panel, *flags), f"{times} times": truend(task, large, *flags)}
    if name.startswith("delta"):
        table = Path(f"{panel}-delta")
        if not table.exists():
            shutil.copytree(panel, table, copy_function=os.link, ignore=shutil.ignore_patterns("_*"))
            deltalake.convert_to_deltalake(table)
        flags = [*_JVM, *_with_delta()] if name == "delta-jvm" else []
        return {"Parquet": truend("optimise", panel, *flags), "Delta": truend("optimise", str(table), *flags)}
    if name == "latest":
        # One account in a hundred has every twelfth row again, from an earlier load.
        restated = "SELECT *, 1 FROM panel WHERE account_id % 100 = 0 AND age % 12 = 0"
        once = copied(panel, "loads.parquet", "SELECT *, 2 AS load FROM panel")
        twice = copied(panel, "restated.parquet", f"SELECT *, 2 AS load FROM panel UNION ALL {restated}")
        return {
            "none": truend("run", once, *_EVENTS),
            "latest": truend("run", twice, *_EVENTS, "--latest", "load"),
        }
    duck = [*_DUCK, f"{panel}/*.parquet"]
    run = truend("run", panel, *_EVENTS)
    return {
        "optimise": {"DuckDB": duck, "truend": truend("optimise", panel)},
        "run": {
            "DuckDB": [*duck, str(folder / "copy")],
            "truend": run,
            "patch": [*run, "--patch"],
            "threshold": [*run, "--rule", "threshold"],
        },
        "patch-jvm": {"copy": [*run, *_JVM], "patch": [*run, *_JVM, "--patch"]},
        "rules": {
            "threshold": truend("clean", panel, *_EVENTS, "--threshold", "300"),
            "dormancy": truend("clean", panel, *_EVENTS),
        },
    }[name]


_GROUPS = (
    "optimise",
    "run",
    "rules",
    "latest",
    "delta",
    "demo",
    "check",
    "csv",
    "csv-jvm",
    "large",
    "wide",
    "wide-patch",
    "wide-growth",
    "amounts",
)
_ON_REQUEST = ("large-run", "large-patch", "huge", "delta-jvm", "patch-jvm")


@click.command()
@click.option("--accounts", default=PAPER_ACCOUNTS, show_default=True)
@click.option("--repeats", default=3, show_default=True)
@click.option("--case", "names", multiple=True, type=click.Choice(_GROUPS + _ON_REQUEST), default=_GROUPS)
@click.option("--folder", type=Path, default=Path("out/bench"), show_default=True)
def main(accounts: int, repeats: int, names: list[str], folder: Path) -> None:
    def timed(command: list[str]) -> Usage:
        shutil.rmtree(folder / "result", ignore_errors=True)  # --overwrite would read it first.
        return watched(command)

    for name in names:
        commands = group(name, folder.absolute(), accounts)
        rounds = [{label: timed(command) for label, command in commands.items()} for _ in range(repeats)]
        medians = {label: statistics.median(each[label].seconds for each in rounds) for label in commands}
        for label, seconds in medians.items():
            peak = max(each[label].total for each in rounds) / 1e9
            print(
                f"{name:<12}{label:<11}{seconds:7.1f} s {seconds / next(iter(medians.values())):6.2f} x "
                f"{peak:5.1f} GB",
                flush=True,
            )
    for scratch in ("copy", "result"):
        shutil.rmtree(folder / scratch, ignore_errors=True)


if __name__ == "__main__":
    main()
