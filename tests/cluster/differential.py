"""Awkward inputs, and what a command makes of them. As a script, it runs them on the embedded engine."""

import json
import random
import sys
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from click.testing import CliRunner

from tests.portfolios import awkward_portfolio, shuffled
from truend_spark.cli.main import truend

_EVENTS = ["--write-off", "write_off", "--status", "status", "--closed", "closed", "--receipt", "receipt"]
_AMOUNTS = ["{:.2f}", "{:,.2f}", "R {:,.2f}", " {:.2f} ", "{:.6e}", "{:.2f} DR"]


def write_cases(folder):
    """The flags for each input, by its name."""
    cases = {}
    for seed in range(3):
        draw, rows = random.Random(seed), pd.DataFrame(shuffled(awkward_portfolio(seed, 60), seed))
        rule = ["--rule", "dormancy"] if seed == 1 else ["--threshold", "100"]
        rule += ["--accept", "all"]
        rows["month"] += 20
        rows["note"] = [draw.choice(["é/ü", 'a "b"', "", None, "x,\ny", "100%"]) for _ in range(len(rows))]
        rows["book"] = [draw.choice(["é ü", "a/b:c", "007", None]) for _ in range(len(rows))]
        rows["at"] = pd.Timestamp("2012-01-31 23:59:59.999999", tz="UTC")
        rows = rows.assign(
            small=pd.array(rows["month"] % 200, "UInt8"), single=rows["principal"].astype("float32") / 3
        )
        pq.write_table(pa.Table.from_pandas(rows).replace_schema_metadata(), folder / f"{seed}.parquet")
        layout = [["--partition-by", "book"], ["--carry-sum", "single"], ["--format", "csv"]][seed]
        cases[f"{seed}.parquet"] = [*rule, *_EVENTS, "--carry-last", "note", *layout]

        text = rows[["account", "month", "write_off", "status", "note"]].copy()
        for name in ("balance", "receipt"):
            text[name] = [
                draw.choice(_AMOUNTS[: 4 + 2 * (v >= 0)]).format(v) if v == v else "NA"
                for v in rows[name].astype(float)
            ]
        if seed == 2:
            text.loc[:5, "balance"] = ["\u0663", "1.2.3", "1e999", "12\u00a0", "0x10", "1_000"]
        text.to_csv(
            folder / f"{seed}.csv",
            index=False,
            sep=",;\t"[seed],
            encoding=["utf-8", "cp1252", "utf-16"][seed],
        )
        cases[f"{seed}.csv"] = [*rule, *_EVENTS]
    (folder / "ragged.csv").write_text("id,month,balance\n1,1,5\n1,2\n1,3,0,0\n")
    return cases | {"ragged.csv": ["--threshold", "0", "--scope", "all"]}


def command(*arguments):
    return json.loads(
        CliRunner().invoke(truend, [*map(str, arguments), "--json"], catch_exceptions=False).stdout
    )


def clean_all(folder, engine):
    cases = json.loads((folder / "cases.json").read_text())
    for name, flags in cases.items():
        found = command(
            "clean", folder / name, *flags, "--engine", engine, "--output", folder / engine / name
        )
        (folder / f"{engine}-{name}.json").write_text(json.dumps(found))


def restore_all(folder, engine, other):
    for result in (folder / other).iterdir():
        output = folder / f"restored-by-{engine}" / result.name
        assert "error" not in command(
            "restore", result, "--engine", engine, "--partition-by", "", "--output", output
        )


if __name__ == "__main__":
    clean_all(Path(sys.argv[1]), "embedded")
    restore_all(Path(sys.argv[1]), "embedded", "spark")
