"""Whether a result still holds what was published, and whether a panel is the one that it was made from."""

from collections.abc import Collection
from dataclasses import dataclass, field

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from truend_spark.engines.base import FileLayout
from truend_spark.errors import DataError, TruEndError, quoted
from truend_spark.output import manifest as manifests
from truend_spark.output.stored import PANELS, StoredResult
from truend_spark.panel.building import build_panel
from truend_spark.panel.totals import without_totals
from truend_spark.runtime.expressions import named, to_pandas
from truend_spark.runtime.failures import root_cause, shortage
from truend_spark.runtime.fingerprints import Fingerprint, by_name, fingerprints_query, is_covered
from truend_spark.sources.opening import Origin, open_source


@dataclass
class Verdict:
    checked: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)


def verify_result(stored: StoredResult) -> Verdict:
    manifest, verdict = stored.manifest, Verdict()
    for name in stored.entries:
        files = manifests.files_in(manifest, name)
        is_known = name in manifest["fingerprints"] or (files and files.keys() <= manifest["sha256"].keys())
        if difference := find_difference(stored, name):
            verdict.differences.append(difference)
        elif is_known:
            verdict.checked.append(name)
        else:
            verdict.unchecked.append(f"the values in {name}, of which its release kept only the sizes")
    fields = stored.schema.fields if "input" in manifest else []
    if uncovered := [each.name for each in fields if not is_covered(each.dataType)]:
        verdict.unchecked.append(
            f"the nested columns {quoted(uncovered)}, which the engines hash differently"
        )
    return verdict


def find_difference(stored: StoredResult, name: str) -> str | None:
    """Say how a file or a folder of the result differs from what was published, if it does."""
    if name not in stored.manifest["fingerprints"]:
        changed = stored.changed_files(name)
        return f'"{changed[0]}" is missing, new or changed' if changed else None
    is_parquet = stored.manifest["settings"]["output"]["format"] == "parquet" and not stored.table
    try:
        if name in PANELS and is_parquet:
            # Reading it in the input's types would hide a new column, or a 5 that has become 5.5.
            as_stored = stored.engine.datasets.read_written(f"{stored.folder}/{name}", None, FileLayout())
            if others := _other_columns(as_stored, stored):
                return f"{name}/ differs in the columns {quoted(others)}"
        found = fingerprint_of(stored, stored.rows(name))
        return _compare(f"{name}/", found, stored.manifest["fingerprints"][name])
    except Exception as error:
        if lacking := shortage(error):
            raise lacking from error
        return f"{name}/ cannot be read ({error if isinstance(error, TruEndError) else root_cause(error)})"


def require_intact(stored: StoredResult, names: Collection[str]) -> None:
    """Stop if these datasets have changed. One is read only if its files have other names or sizes."""
    for name in names:
        if stored.changed_files(name) and (difference := find_difference(stored, name)):
            raise not_as_published(stored, difference)


def edited_in_place(stored: StoredResult, readable_format: str) -> list[str]:
    """Return the datasets that have all their files at their sizes, and yet other rows.

    Beside Parquet and CSV, the engine is known to read only the `readable_format`.
    """
    manifest, edited = stored.manifest, []
    can_read_panels = manifest["settings"]["output"]["format"] in ("parquet", "csv", readable_format)
    for name in manifest["fingerprints"].keys() - (() if can_read_panels else PANELS):
        if not stored.changed_files(name) and find_difference(stored, name):
            edited.append(f"{name}/")
    return edited


def not_as_published(stored: StoredResult, difference: str) -> DataError:
    return DataError(
        f'The result in "{stored.place}" is not as it was published: {difference}. Use a complete copy of '
        "the folder."
    )


def verify_input(stored: StoredResult, origin: Origin, verdict: Verdict) -> None:
    """Read a panel as the run read its input, and add to the verdict."""
    manifest, config = stored.manifest, stored.input_settings()
    if "removed" not in stored.entries:
        verdict.unchecked.append(f"the input, since `{manifest['command']}` keeps no fingerprint of it")
        return
    panel = build_panel(stored.engine, open_source(stored.engine, origin, config), config)
    panel = (without_totals(panel) or panel) if manifest["input"].get("left_out", {}).get("total") else panel
    rows, recorded = panel.original(panel.all_rows), manifest["input"]["fingerprint"]
    if others := _other_columns(rows, stored):
        verdict.differences.append(f"the input differs in the columns {quoted(others)}")
        return
    rows, covered = rows.select(*map(named, stored.schema.names)), "the input"
    if stored.is_patch:
        hashed = {*panel.keys, *(panel.schema[at].name for at in stored.as_patched(rows).hashed)}
        names = [name for name in rows.columns if name in hashed]
        covered = f"the input's columns {quoted(names)}" + " on the rows that decide" * panel.has("latest")
        difference = None if stored.is_its_input(rows) else f"the input differs in one of {quoted(names)}"
        if others := [name for name in rows.columns if name not in names]:
            verdict.unchecked.append(f"the input's columns {quoted(others)}, which a patch does not cover")
    else:
        # With no fingerprint in the manifest, the result's own rows tell what the input was.
        recorded = recorded or fingerprint_of(stored, stored.input_rows())
        difference = _compare("the input", fingerprint_of(stored, rows), recorded)
    (verdict.differences if difference else verdict.checked).append(difference or covered)


def fingerprint_of(stored: StoredResult, rows: DataFrame) -> Fingerprint:
    return by_name(to_pandas(fingerprints_query({"rows": rows}, stored.engine.isolate_codegen)))["rows"]


def _compare(what: str, found: Fingerprint, recorded: Fingerprint) -> str | None:
    if found["rows"] != recorded["rows"]:
        return f"{what} has {found['rows']:,} rows, and had {recorded['rows']:,}"
    return f"{what} has other values" if found["sum"] != recorded["sum"] else None


def _other_columns(rows: DataFrame, stored: StoredResult) -> list[str]:
    """Return the columns that only one side has, and those that held whole numbers and now need not."""
    now, then = ({each.name: each.dataType for each in schema} for schema in (rows.schema, stored.schema))
    were_whole = (name for name, kind in then.items() if isinstance(kind, T.IntegralType))
    widened = (name for name in were_whole if isinstance(now.get(name), T.FractionalType))
    return sorted({*now} ^ {*then} | {*widened})
