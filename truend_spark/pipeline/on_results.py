"""The commands that start from a published result: `review`, `score`, `compare`, `restore` and `verify`."""

from dataclasses import asdict, replace
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.checks.guard_rails import check_restated_share, check_revived_share
from truend_spark.errors import DataError, SettingsError, TruEndError, counted
from truend_spark.findings import Finding
from truend_spark.job import Job
from truend_spark.output.csv_reports import as_csv
from truend_spark.output.datasets import layout_for
from truend_spark.output.manifest import PANEL, as_json, findings_in, findings_sections
from truend_spark.output.stored import DATASETS, StoredResult, not_a_result
from truend_spark.output.verifying import (
    fingerprint_of,
    not_as_published,
    require_intact,
    verify_input,
    verify_result,
)
from truend_spark.panel.months import with_period_labels
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.panel.parse.periods import month_at
from truend_spark.pipeline.output_folder import output_folder
from truend_spark.pipeline.results import Comparison, Restored, Result, Review, Score
from truend_spark.report.review import render_review
from truend_spark.reviewing import sampling, scoring, worksheet
from truend_spark.reviewing.ends import EndsFile, Matched, ids_of, match_ends, read_ends, rows_after
from truend_spark.reviewing.histories import histories
from truend_spark.reviewing.overrides import UNKNOWN_ACCOUNTS
from truend_spark.rules.book import Book
from truend_spark.rules.decisions import OVERRIDDEN
from truend_spark.runtime.expressions import filtered, to_pandas
from truend_spark.settings import MOST_REVIEWED
from truend_spark.studies.changes import KINDS, find_changes, policy_differences


def review(job: Job) -> Review:
    stored, settings = _open_result(job), job.config.review
    listed, sizes = job.read_ends(settings.accounts, decided=False), dict[str, int]()
    if listed and len(listed.lines) > MOST_REVIEWED:
        raise SettingsError(
            f'"{listed.path}" lists {len(listed.lines):,} accounts, and a page holds '
            f"{MOST_REVIEWED:,}. Give a file with its first lines."
        )
    with output_folder(job, ("review.html", "ends.csv"), [stored.place]) as out:
        with job.engine.step("drawing the loans"):
            book = Book(stored.as_panel(stored.input_rows()))
            accounts = sampling.outcomes(book.ledger, stored.rows("accounts"), _doubtful(job, stored))
            if listed:
                found = match_ends(listed, book.panel, accounts, decided=False)
                drawn = accounts.join(found.table, "account").orderBy("line").collect()
                job.findings.add(_absent(listed, found))
            else:
                drawn, sizes = sampling.draw(accounts, settings)
        with job.engine.step("reading their rows"):
            names, loans = histories(book.panel, drawn, stored.manifest["input"]["amounts"])
        ends = worksheet.blank_ends(loans, book.panel.is_calendar)
        if listed:
            places = {each.id: at for at, each in enumerate(drawn)}
            of_lines = ids_of(listed, book.panel, accounts).map(places).dropna().astype(int)
            ends, findings = worksheet.continue_review(ends, loans, listed, of_lines, book.panel)
            job.findings.add(findings)
        else:
            strata = pd.Series([each.stratum for each in drawn])
            ends = ends.assign(stratum=strata, stratum_accounts=strata.map(sizes))
        ends = ends.assign(book=ends.get("book", _book(stored)))
        page = render_review(stored, names, loans, ends)
        out.write({"ends.csv": as_csv(ends), "review.html": page})
        manifest = out.publish({"reviewed": _about(stored), "counts": {"loans": len(loans), "strata": sizes}})
        return Review(manifest, ends)


def score(job: Job) -> Score:
    stored, file = _open_result(job), job.read_ends()
    if file is None or "" in job.ends:
        raise SettingsError("The path of an ends file is empty. Name a file.")
    with output_folder(job, ("score.json", "wrong.csv"), [stored.place]) as out:
        with job.engine.step("comparing the result with the ends"):
            accounts, is_calendar = _scored_accounts(job, stored, file)
        lines = file.lines.loc[accounts.index]
        sizes, doubts = sampling.design_of(file, _book(stored))
        job.findings.add(doubts)
        strata = lines["stratum"] if sizes else None
        in_sample = accounts if strata is None else accounts.assign(stratum=strata)[strata.isin(sizes)]
        estimates = scoring.score(in_sample, sizes)
        figures = {"format_version": 1, **{name: each._asdict() for name, each in estimates.items()}}
        figures |= {"accounts": len(in_sample), "is_sample": bool(sizes)}
        figures["speaks_for"] = sum(sizes.values()) or len(in_sample)
        misses = accounts[accounts["false"] != accounts["removed"]]
        periods = misses[["true_end", "found_end"]].map(month_label if is_calendar else int)
        parts = [lines[["account"]], periods, scoring.errors(misses), lines[["note"]]]
        wrong = pd.concat(parts, axis="columns", join="inner")
        out.write({"score.json": as_json(figures), "wrong.csv": as_csv(wrong)})
        sections = {"scored": _about(stored), "ends_sha256": file.sha256, "score": figures}
        manifest = out.publish(sections | {"counts": {"wrong": len(wrong)}})
        return Score(manifest, **estimates, wrong=wrong, stop=None)


def _scored_accounts(job: Job, stored: StoredResult, file: EndsFile) -> tuple[pd.DataFrame, bool]:
    """Return by line of the file both ends, and the `false` and `removed` rows; and if periods are dates."""
    cleaned, removed = stored.cleaned_and_removed()
    kept, gone = (
        each.rows.where(F.col("month").isNotNull()).select(
            "account", "month", F.lit(each is cleaned).alias("is_kept")
        )
        for each in (cleaned, removed)
    )
    found = match_ends(file, cleaned, job.engine.keep(cleaned.all_rows.select("account").distinct()))
    job.findings.add(_absent(file, found))
    # The ids' length is not known, and a long one is the safe guess.
    chosen = job.engine.per_account(found.table.drop("note"), found.present, 64)
    rows = kept.union(gone).join(chosen, "account")
    if "overrides" in stored.manifest:  # It is the rule that is scored, and not the person who overrode it.
        end = month_at(F.col("rule_end")) if cleaned.is_calendar else F.col("rule_end")
        ends = (
            cleaned.with_account_keys(stored.rows("accounts"))
            .where(OVERRIDDEN)
            .select("account", end.alias("end"))
        )
        rows = rows.join(ends, "account", "left").withColumn(
            "is_kept", F.coalesce(F.col("month") <= F.col("end"), "is_kept")
        )
    facts = {"removed": F.expr("count_if(NOT is_kept)"), "found_end": filtered("max(month)", "is_kept")}
    accounts = rows_after(file, cleaned, rows, **facts)
    table = to_pandas(accounts.selectExpr("line", "chosen AS true_end", "later AS `false`", *facts))
    return table.set_index("line").sort_index(), cleaned.is_calendar


def compare(job: Job) -> Comparison[DataFrame]:
    old, new = _open_result(job), _open_result(job, job.other)
    mask_ids = job.config.output.mask_ids or old.masks_ids or new.masks_ids
    job = job.with_settings({"output.mask_ids": mask_ids})
    names = "changes", "changes.csv", "restated.csv", "report.html", "figures"
    with output_folder(job, names, [old.place, new.place], new.table) as out:
        with job.engine.step("comparing the results"):
            found = find_changes(old, new)
        job.findings.add(found.findings)
        in_old, in_new = (_findings_of(each, mask_ids) for each in (old, new))
        job.findings.add_if_stopping(replace(each, message=f"In NEW: {each.message}") for each in in_new)
        job.findings.require_no_breach()
        counts = found.counts | {"changed": sum(found.counts[kind] for kind in KINDS)}
        check_revived_share(counts["revived"], old.manifest["counts"]["treated_accounts"], job.config)
        check_restated_share(**found.restated, config=job.config)
        out.sections = {
            "old": _headlines(old, _only_in_old(in_old, in_new)),
            "new": _headlines(new, in_new),
            "policies_differ_in": policy_differences(old.manifest["policy"], new.manifest["policy"]),
            "counts": counts,
            "restated": found.restated,
        }
        if out.claim:
            # Matplotlib takes most of a second to import, and the other commands here draw nothing.
            from truend_spark.report.comparison import render_comparison

            first_rows, months = found.first_rows(), with_period_labels(found.months, found.is_calendar)
            out.write_parquet("changes", found.accounts, counts["changed"])
            out.write({"changes.csv": as_csv(first_rows), "restated.csv": as_csv(months)})
            out.write(render_comparison(out.manifest(), found, first_rows))
        return Comparison(out.publish(), found.accounts)


def restore(job: Job) -> Restored[DataFrame]:
    stored = _open_result(job)
    if stored.is_patch:
        raise SettingsError(
            f'"{stored.place}" is a patch, so there is nothing to undo: its input was never changed. Read '
            f'"{stored.manifest["input"]["location"]}" itself.'
        )
    frame, expected = stored.input_rows(), stored.manifest["counts"]["rows"]
    with output_folder(job, None, [stored.place], stored.table) as out:
        layout = layout_for(job.config.output, frame.columns, stored.manifest["input"]["partition_columns"])
        with job.engine.step("restoring the input"):
            found = fingerprint_of(stored, out.write_panel("", frame, expected, layout))
        rows, recorded = found["rows"], stored.manifest["input"]["fingerprint"]
        if recorded and found != recorded:
            raise not_as_published(
                stored, "its rows have been edited, and `truend verify` says in which dataset"
            )
        if rows != expected:
            raise DataError(
                f'"{stored.folder}" gives {rows:,} rows, and its input had {expected:,}. Use a complete copy.'
            )
        sections = {"restored_run_id": stored.manifest["run_id"], "counts": {"rows": rows}}
        manifest = out.publish(sections, PANEL)
        return Restored(manifest, frame)


def verify(job: Job) -> Result:
    stored = StoredResult.open(job.engine, job.other, job.config)
    with job.engine.step("checking the result"):
        verdict = verify_result(stored)
    if isinstance(job.source, str) and not job.source:
        verdict.unchecked.append("the input, since none was given")
    else:
        with job.engine.step("checking the input"):
            verify_input(stored, job.source, verdict)
    if verdict.differences:
        raise DataError(
            "\n  ".join(
                [f'This is not what the run of "{stored.place}" published or read:', *verdict.differences]
            )
        )
    return Result({"command": "verify", "verified": stored.place, **asdict(verdict), **findings_sections(())})


def _open_result(job: Job, location: str | None = None) -> StoredResult:
    location = job.location if location is None else location
    stored = StoredResult.open(job.engine, location, job.config)
    if "removed" not in stored.entries:
        raise not_a_result(location)
    require_intact(stored, DATASETS)
    return stored


def _book(stored: StoredResult) -> str:
    """Return what tells one panel from another, whichever rule cleaned it."""
    return "{accounts} accounts in {rows} rows".format(**stored.manifest["counts"])


def _about(stored: StoredResult) -> dict[str, Any]:
    return {"output": stored.place} | {key: stored.manifest[key] for key in ("run_id", "policy")}


def _findings_of(stored: StoredResult, mask_ids: bool) -> list[Finding]:
    return [each.without_ids() if mask_ids else each for each in findings_in(stored.manifest)]


def _only_in_old(in_old: list[Finding], in_new: list[Finding]) -> list[Finding]:
    """A finding that both have is shown once, with the new result's figures."""
    return [each for each in in_old if each.code not in {other.code for other in in_new}]


def _headlines(stored: StoredResult, findings: list[Finding]) -> dict[str, Any]:
    manifest = stored.manifest
    return {
        **{key: manifest[key] for key in ("run_id", "started", "output", "policy", "counts")},
        **findings_sections(findings),
        "input": {
            key: manifest["input"][key] for key in ("location", "first_period", "last_period", "breaks")
        },
        "settings": {"cleaning": {"scope": manifest["settings"]["cleaning"]["scope"]}},
    }


def _doubtful(job: Job, stored: StoredResult) -> DataFrame | None:
    """Return the close calls in review.csv, as far as a person who has worked in that file has left them."""
    if "review.csv" not in stored.manifest["files"]:
        return None
    try:
        lines = read_ends(stored.engine, f"{stored.reports}/review.csv", decided=False).lines
    except TruEndError as error:
        job.say(f"Close calls are drawn like any other loan, since review.csv cannot be read: {error}")
        return None
    columns = {
        "id": lines["account"],
        "why_kept": lines.get("why", ""),
        "doubt": lines.get("doubt", "a close call"),
    }
    table = pa.Table.from_pandas(pd.DataFrame(columns).drop_duplicates("id"), preserve_index=False)
    return stored.engine.datasets.read_arrow(table).frame if len(table) else None


def _absent(file: EndsFile, found: Matched) -> list[Finding]:
    accounts = counted(found.absent, "account")
    said = f'"{file.path}" has {accounts} that the result lacks, such as "{found.example}".'
    return [UNKNOWN_ACCOUNTS(found.absent, said)] if found.absent else []
