"""What each command prints for people."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from truend_spark.cli.terminal import printable
from truend_spark.errors import counted
from truend_spark.output.manifest import Manifest, entries
from truend_spark.report import facts
from truend_spark.rules.threshold.rule import threshold_of
from truend_spark.studies.loans import TRUE_END, TZB

_MEMBERSHIP_STYLES = {TRUE_END: "bold green", TZB: "yellow"}


def summarised(command: str, summary: dict[str, Any]) -> Iterator[RenderableType]:
    own = {"check": _profile, "explain": _loan, "compare": _changes, "review": _review, "score": _score}
    return own.get(command, _result)(summary)


def _review(manifest: Manifest) -> Iterator[RenderableType]:
    counts, folder = manifest["counts"], manifest["output"]
    strata = ", ".join(f"{size:,} {name}" for name, size in counts["strata"].items())
    command = f"truend score {shlex.quote(manifest['reviewed']['output'])} ends.csv --output score"
    yield _facts(
        [
            ("Loans", f"{counts['loans']:,}" + (f", drawn from {strata}" if strata else "")),
            ("Open", f"{folder}/review.html, or fill in {folder}/ends.csv"),
            ("Next", f"save ends.csv, then: {command}"),
        ]
    )


def _score(manifest: Manifest) -> Iterator[RenderableType]:
    found = manifest["score"]

    def figure(name: str, style: str, unit: str = "") -> str:
        if found[name]["value"] is None:
            return "undefined, since none of these accounts has a false row"
        value, low, high = (format(found[name][key], style) for key in ("value", "low", "high"))
        return value + unit + (f" (95% interval: {low} to {high})" if found["is_sample"] else "")

    whose = (
        f"all {found['speaks_for']:,} that they were drawn from"
        if found["is_sample"]
        else "these accounts alone, since the file is no sample from `truend review`"
    )
    yield _facts(
        [
            ("Scored", counted(found["accounts"], "account")),
            ("Speaks for", whose),
            ("Ends exact", figure("exact", ".1%")),
            ("Healthy rows removed", figure("healthy_rows_removed", ".1f", " per 100 false rows")),
            ("False rows left", figure("false_rows_left", ".1f", " per 100")),
            ("Wrong", f"{counted(manifest['counts']['wrong'], 'account')}, listed in wrong.csv"),
            ("Written to", manifest["output"]),
        ]
    )


def _result(manifest: Manifest) -> Iterator[RenderableType]:
    lines = facts.headline_facts(manifest)
    rows = facts.setting_rows(manifest)
    if changed := [
        f"{key} = {value}"
        for key, value, is_set in rows
        if is_set and key.startswith("method.") and key != "method.rule"
    ]:
        lines.append(("Not the default", "; ".join(changed)))
    lines.append(("Written to", manifest["output"]))
    if "input" in manifest:
        names = [name if name in manifest["files"] else f"{name}/" for name in entries(manifest["files"])]
        lines.append(("Files", " ".join([*names, "manifest.json"])))
    if manifest["settings"]["output"]["table"] and manifest["command"] in ("run", "clean"):
        lines.append(("Table", manifest["settings"]["output"]["table"]))
    lines += [(f"Rows: {name}", f"table {table}") for name, table in manifest.get("tables", {}).items()]
    if manifest["warnings"]:
        lines.append(("Warnings", f"{len(manifest['warnings'])}, shown above and kept in the manifest"))
    yield _facts(lines)
    if segments := facts.segment_rows(manifest):
        table = _table(("Segment", "b*", "Optimal region", "w"))
        for row in segments:
            table.add_row(*map(printable, row))
        yield table


def _changes(comparison: Manifest) -> Iterator[RenderableType]:
    yield _facts([*facts.change_facts(comparison), ("Written to", comparison["output"])])
    table = _table(("", "Old", "New"))
    for row in facts.side_by_side(comparison):
        table.add_row(*map(printable, row))
    yield table


def _profile(profile: dict[str, Any]) -> Iterator[RenderableType]:
    found = {
        key: value
        for key, value in profile.items()
        if key not in ("guesses", "problems", "warnings", "engine")
    }
    yield _facts((key, facts.shown(value)) for key, value in profile["guesses"].items())
    yield _facts(
        (
            key.replace("write_off", "write-off").replace("_", " ").capitalize(),
            f"{value:,}" if isinstance(value, int) else value or "",
        )
        for key, value in found.items()
    )


def _loan(loan: dict[str, Any]) -> Iterator[RenderableType]:
    names = list(loan["rows"][0])
    table = _table([name.replace("_", " ").capitalize() if name != "t" else name for name in names])
    for column in table.columns[1:-1]:
        column.justify = "right"
    for row in loan["rows"]:
        table.add_row(*(_cell(row[name]) for name in names), style=_MEMBERSHIP_STYLES.get(row["membership"]))
    yield table
    end = len(loan["rows"]) - loan["tzb_length"]
    lines = [("Account", loan["account"]), *([("Segment", loan["segment"])] if loan["segment"] else [])]
    lines += [("Rule", loan["rule"]) if loan["threshold"] is None else ("Threshold", threshold_of(loan))]
    lines += [
        ("True end", f"{loan['true_end']} (t = {end})"),
        *([("Why", loan["why"])] if loan["why"] else []),
    ]
    lines += [("TZB length", str(loan["tzb_length"])), ("M1", _cell(loan["m1"])), ("M2", _cell(loan["m2"]))]
    yield _facts(lines)
    yield Text(loan["verdict"])


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:,.2f}" if isinstance(value, float) else str(value)


def _table(headers: Sequence[str]) -> Table:
    return Table(*headers, box=None, pad_edge=False)


def _facts(lines: Iterable[facts.Fact]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for label, value in lines:
        table.add_row(label, printable(value))
    return table
