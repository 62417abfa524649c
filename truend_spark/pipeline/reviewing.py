"""The commands by which users measure a result on their own book: `review` and `score`."""

from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.errors import SettingsError, counted
from truend_spark.output.csv_reports import as_csv
from truend_spark.output.manifest import Manifest, as_json
from truend_spark.output.stored import StoredResult
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.pipeline.job import Job
from truend_spark.pipeline.output_folder import output_folder
from truend_spark.report.review import render_review
from truend_spark.reviewing import sampling, scoring
from truend_spark.reviewing.ends import EndsFile, id_text, matched, read_ends, rows_after
from truend_spark.reviewing.overrides import OVERRIDDEN
from truend_spark.rules.checked import prepare
from truend_spark.runtime.expressions import collected
from truend_spark.settings import MOST_REVIEWED
from truend_spark.studies.stored_panel import stored_panel

_DESIGN = ["stratum", "stratum_accounts", "book"]
"""The columns by which an ends file shows that it is a sample of ours."""
_MOST_SKIPPED = 0.1


def review(job: Job) -> Manifest:
    stored, settings = StoredResult.open(job.engine, job.request.location), job.config.review
    listed = read_ends(job.engine, settings.accounts, decided=False) if settings.accounts else None
    if listed and len(listed.lines) > MOST_REVIEWED:
        raise SettingsError(
            f'"{listed.path}" lists {len(listed.lines):,} accounts, and a page holds '
            f"{MOST_REVIEWED:,}. Give a file with its first lines."
        )
    with output_folder(job, ("review.html", "ends.csv"), [stored.place]) as out:
        with job.step("drawing the loans"):
            checked = prepare(
                job.engine,
                stored_panel(job.engine, stored.manifest, stored.input_rows()),
                None,
            )
            accounts = sampling.outcomes(checked, stored.accounts(), _doubtful(stored))
            if listed:
                found = matched(listed, checked.panel, accounts, decided=False)
                drawn, sizes = (
                    accounts.join(found.table, "account").orderBy("line").collect(),
                    dict[str, int](),
                )
                out.warn(_absent(listed, found.absent, found.example))
            else:
                drawn, sizes = sampling.draw(accounts, settings)
        with job.step("reading their rows"):
            names, loans = sampling.histories(checked, drawn)
        ends = sampling.blank_ends(loans, checked.panel.is_calendar)
        if sizes:
            strata = pd.Series([loan["stratum"] for loan in loans])
            ends[_DESIGN] = pd.concat([strata, strata.map(sizes)], axis="columns").assign(book=_book(stored))
        out.write(
            {"ends.csv": as_csv(ends), "review.html": render_review(stored.manifest, names, loans, ends)}
        )
        out.manifest |= {"reviewed": _about(stored), "counts": {"loans": len(loans), "strata": sizes}}
        return out.publish()


def score(job: Job) -> Manifest:
    stored = StoredResult.open(job.engine, job.request.location)
    file, engine = read_ends(job.engine, job.request.other), job.engine
    with output_folder(job, ("score.json", "wrong.csv"), [stored.place]) as out:
        with job.step("holding the result against the ends"):
            panel = stored_panel(engine, stored.manifest, stored.rows("cleaned"), keys_only=True)
            parts = (
                each.rows.where(F.col("month").isNotNull()).select(
                    "account", "month", F.lit(is_kept).alias("is_kept")
                )
                for each, is_kept in ((panel, True), (panel.reread(stored.rows("removed")), False))
            )
            rows = next(parts).union(next(parts))
            found = matched(file, panel, engine.keep(panel.all_rows.select("account").distinct()))
            # The ids' length is not known, and a long one is the safe guess.
            theirs = rows.join(engine.per_account(found.table.drop("note"), found.present, 64), "account")
            facts = {
                "removed": F.count(F.when(~F.col("is_kept"), 1)),
                "found": F.max(F.when(F.col("is_kept"), F.col("month"))),
            }
            counts = rows_after(file, panel, theirs, **facts).withColumnRenamed("later", "false")
            accounts = (
                collected(counts.select("line", "chosen", "found", "false", "removed"))
                .set_index("line")
                .sort_index()
            )
            out.warn(
                [
                    *_absent(file, found.absent, found.example),
                    *_warn_if_scoring_overrides(stored, found.table),
                ]
            )
        lines = file.lines.loc[accounts.index]
        sizes, doubts = _design(file, stored)
        in_sample = (
            accounts.assign(stratum=lines["stratum"])[lines["stratum"].isin(sizes)] if sizes else accounts
        )
        figures: dict[str, Any] = {
            "format_version": 1,
            **scoring.score(in_sample, sizes),
            "accounts": len(in_sample),
        }
        figures |= {"is_sample": bool(sizes), "speaks_for": sum(sizes.values()) or len(in_sample)}
        misses = accounts[accounts["false"] != accounts["removed"]]
        periods = (
            misses[["chosen", "found"]].map(month_label) if panel.is_calendar else misses[["chosen", "found"]]
        )
        wrong = pd.concat(
            [
                lines[["account"]],
                periods.set_axis(["true_end", "found_end"], axis="columns"),
                scoring.errors(misses),
                lines[["note"]],
            ],
            axis="columns",
            join="inner",
        )
        out.write({"score.json": as_json(figures), "wrong.csv": as_csv(wrong)})
        out.warn(doubts)
        out.manifest |= {
            "scored": _about(stored),
            "ends_sha256": file.sha256,
            "score": figures,
            "counts": {"wrong": len(wrong)},
        }
        return out.publish()


def _design(file: EndsFile, stored: StoredResult) -> tuple[dict[str, int], list[str]]:
    """If the file is a sample of ours, return the size of each stratum in it. Also return any warnings."""
    if not set(_DESIGN) <= set(file.lines):
        return {}, []
    drawn = file.undecided[file.undecided["stratum"].isin(sampling.STRATA)]
    decided = file.lines[file.lines["stratum"].isin(sampling.STRATA)]
    design = pd.concat([decided, drawn])[_DESIGN].drop_duplicates()
    is_whole = design["stratum"].is_unique and design["stratum_accounts"].str.fullmatch("[0-9]+").all()
    if decided.empty or not is_whole or set(design["book"]) != {_book(stored)}:
        return {}, [
            f'"{file.path}" was drawn from another panel, or joined from several samples, so it is scored '
            "as it stands."
        ]
    sizes = {name: int(size) for name, size, _ in design.itertuples(index=False)}
    warnings = [
        f"No loan of the {counted(sizes.pop(name), f'{name} account')} was decided, so the score leaves them "
        "out. Decide some."
        for name in sorted(sizes.keys() - set(decided["stratum"]))
    ]
    if len(drawn) > _MOST_SKIPPED * (len(drawn) + len(decided)):
        warnings.append(
            f"{len(drawn):,} of the {len(drawn) + len(decided):,} loans have no true end. If they were "
            "skipped for being hard, the score is too good."
        )
    if added := len(file.lines) - len(decided):
        warnings.append(
            f"The score leaves out {counted(added, 'line')} added to the sample. wrong.csv covers them too."
        )
    return sizes, warnings


def _book(stored: StoredResult) -> str:
    """Return what tells one panel from another, whichever rule cleaned it."""
    return "{accounts} accounts in {rows} rows".format(**stored.manifest["counts"])


def _about(stored: StoredResult) -> dict[str, Any]:
    return {"output": stored.place} | {key: stored.manifest[key] for key in ("run_id", "policy")}


def _doubtful(stored: StoredResult) -> DataFrame | None:
    if "review.csv" not in stored.manifest["files"]:
        return None
    lines = read_ends(stored.engine, f"{stored.reports}/review.csv", decided=False).lines
    table = pd.DataFrame(
        {"id": lines["account"], "why_kept": lines["why"], "doubt": lines.get("doubt", "a close call")}
    )
    return (
        stored.engine.datasets.read_arrow(pa.Table.from_pandas(table, preserve_index=False)).frame
        if len(table)
        else None
    )


def _absent(file: EndsFile, count: int, example: str | None) -> list[str]:
    warning = f'"{file.path}" has {counted(count, "account")} that the result lacks, such as "{example}".'
    return [warning] if count else []


def _warn_if_scoring_overrides(stored: StoredResult, scored: DataFrame) -> list[str]:
    if "overrides" not in stored.manifest:
        return []
    overridden = stored.accounts().where(OVERRIDDEN).select(id_text().alias("id"))
    count = scored.select(id_text().alias("id")).join(overridden, "id").count()
    warning = (
        f"This result has overrides for {count:,} of the scored accounts, so the score does not say how good "
        "the rule is. For that, score a result without them, or draw a new sample with another --seed."
    )
    return [warning] if count else []
