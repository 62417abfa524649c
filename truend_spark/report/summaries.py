"""Each command's result as a few small tables, for the terminal and for a notebook."""

import shlex
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from truend_spark.errors import counted
from truend_spark.output.manifest import Manifest, entries, findings_in
from truend_spark.report import facts
from truend_spark.report.review import saved_name
from truend_spark.report.templates import render


class Sheet(NamedTuple):
    rows: Sequence[Sequence[str]]
    headers: Sequence[str] = ()
    """Without them, each row is a label and a value, or one sentence."""


def summary_sheets(manifest: Manifest) -> list[Sheet]:
    own = {
        "check": _profile,
        "explain": _loan,
        "compare": _changes,
        "review": _review,
        "score": _score,
        "verify": _verdict,
    }
    return list(own.get(manifest["command"], _result)(manifest))


def as_html(manifest: Manifest, **pictures: object) -> str:
    return render("summary", sheets=_with_findings(manifest), **pictures)


def as_text(manifest: Manifest) -> str:
    rows = (row for sheet in _with_findings(manifest) for row in (sheet.headers, *sheet.rows))
    return "\n".join("  ".join(row) for row in rows if row)


def _with_findings(manifest: Manifest) -> list[Sheet]:
    counting = [each for each in findings_in(manifest) if not each.is_accepted]
    rows = [(f"Warning ({each.code})", each.message) for each in counting]
    return [
        *summary_sheets(manifest),
        Sheet(rows + [("Error", each) for each in manifest.get("problems", ())]),
    ]


def _written(manifest: Manifest) -> list[facts.Fact]:
    return [("Written to", manifest["output"])] if manifest["output"] else []


def _review(manifest: Manifest) -> Iterator[Sheet]:
    counts, folder = manifest["counts"], manifest["output"]
    strata = ", ".join(f"{size:,} {name}" for name, size in counts["strata"].items())
    lines = [("Loans", f"{counts['loans']:,}" + (f", drawn from {strata}" if strata else ""))]
    if folder:
        result = manifest["reviewed"]["output"]
        command = shlex.join(["truend", "score", result, saved_name(result), "--output", "score"])
        lines.append(("Open", f"{folder}/review.html, or fill in {folder}/ends.csv"))
        lines.append(("Next", f"save your decisions, then: {command}"))
    yield Sheet(lines)


def _score(manifest: Manifest) -> Iterator[Sheet]:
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
    wrong = counted(manifest["counts"]["wrong"], "account")
    lines = [
        ("Scored", counted(found["accounts"], "account")),
        ("Speaks for", whose),
        ("Ends exact", figure("exact", ".1%")),
        ("Healthy rows removed", figure("healthy_rows_removed", ".1f", " per 100 false rows")),
        ("False rows left", figure("false_rows_left", ".1f", " per 100")),
        ("Wrong", f"{wrong}, listed in wrong.csv" if manifest["output"] else wrong),
    ]
    yield Sheet(lines + _written(manifest))


def _verdict(verdict: Manifest) -> Iterator[Sheet]:
    lines = [("Result", verdict["verified"]), ("Unchanged", ", ".join(verdict["checked"]) or "nothing")]
    yield Sheet(lines + [("Not checked", each) for each in verdict["unchecked"]])


def _result(manifest: Manifest) -> Iterator[Sheet]:
    lines, rows = facts.headline_facts(manifest), facts.setting_rows(manifest)
    method = {key: value for key, value, is_set in rows if is_set and key.startswith("method.")}
    if changed := [f"{key} = {value}" for key, value in method.items() if key != "method.rule"]:
        lines.append(("Not the default", "; ".join(changed)))
    lines += _written(manifest)
    if "input" in manifest and manifest["output"]:
        names = [name if name in manifest["files"] else f"{name}/" for name in entries(manifest["files"])]
        lines.append(("Files", " ".join([*names, "manifest.json"])))
    if patch := manifest.get("patch"):
        lines.append(("Patch", f"removed/ and updated/, whose rows are found by {', '.join(patch['keys'])}"))
    elif manifest["settings"]["output"]["table"] and manifest["command"] in ("run", "clean"):
        lines.append(("Table", manifest["settings"]["output"]["table"]))
    lines += [(f"Rows: {name}", f"table {table}") for name, table in manifest.get("tables", {}).items()]
    if codes := [each.code for each in findings_in(manifest) if not each.is_accepted]:
        lines.append(("Warnings", f"{len(codes)} ({', '.join(dict.fromkeys(codes))})"))
    yield Sheet(lines)
    if segments := facts.segment_rows(manifest):
        yield Sheet(segments, ("Segment", "b*", "Optimal region", "w"))


def _changes(comparison: Manifest) -> Iterator[Sheet]:
    warnings = []
    for side, label in (("new", "Finding in NEW"), ("old", "Finding in OLD alone")):
        if breaks := comparison[side]["input"]["breaks"]:
            warnings.append((f"{side.upper()} breaks in", ", ".join(breaks)))
        for each in findings_in(comparison[side]):
            warnings.append((label, f"{each.message} ({each.code}{', accepted' * each.is_accepted})"))
    inputs = facts.compared_inputs(comparison)
    yield Sheet(inputs + warnings + facts.change_facts(comparison) + _written(comparison))
    yield Sheet(facts.side_by_side(comparison), ("", "Old", "New"))


def _profile(profile: dict[str, Any]) -> Iterator[Sheet]:
    yield Sheet([(key, facts.format_value(value)) for key, value in profile["guesses"].items()])
    found = {key: f"{value:,}" if isinstance(value, int) else value for key, value in profile.items()}
    yield Sheet(
        [(_label(key), text) for key, text in found.items() if isinstance(text, str) and key != "command"]
    )


def _loan(loan: dict[str, Any]) -> Iterator[Sheet]:
    yield Sheet([list(map(_cell, row.values())) for row in loan["rows"]], list(map(_label, loan["rows"][0])))
    lines = {
        "Account": loan["account"],
        "Segment": loan["segment"],
        "Rule": loan["rule"] if loan["threshold"] is None else None,
        "Threshold": None if loan["threshold"] is None else facts.threshold_of(loan),
        "True end": f"{loan['true_end']} (t = {len(loan['rows']) - loan['tzb_length']})",
        "Why": loan["why"],
        "TZB length": str(loan["tzb_length"]),
    }
    if loan["rule"] == "threshold":
        lines |= {"M1": _cell(loan["m1"]), "M2": _cell(loan["m2"])}
    yield Sheet([(label, value) for label, value in lines.items() if value])
    yield Sheet([[loan["verdict"]]])


def _label(key: str) -> str:
    return key if key == "t" else key.replace("write_off", "write-off").replace("_", " ").capitalize()


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:,.2f}" if isinstance(value, float) else str(value)
