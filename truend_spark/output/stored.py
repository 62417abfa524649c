"""Opening a published result again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from truend_spark.cleaning.datasets import spans
from truend_spark.cleaning.patching import apply_patch
from truend_spark.cleaning.restoring import restore_input
from truend_spark.config import Config
from truend_spark.engines.base import TABLE_FORMATS, Engine, FileLayout
from truend_spark.engines.documents import read_document
from truend_spark.errors import DataError, SettingsError, TruEndError
from truend_spark.output import manifest as manifests
from truend_spark.output.datasets import read_dataset
from truend_spark.panel.building import build_panel
from truend_spark.panel.canonical import Panel
from truend_spark.rules.book import Book
from truend_spark.rules.policy import Policy
from truend_spark.runtime.expressions import in_schema, one_row
from truend_spark.runtime.failures import root_cause
from truend_spark.secrets import HIDDEN
from truend_spark.sources import Source
from truend_spark.sources.opening import reopen_source, table_identifier
from truend_spark.storage.s3 import S3Storage

_OF_VALUES = ("decimal", "missing_values", "missing", "balance_sign")
_READING = (*_OF_VALUES, "period_format", "time_zone", "max_account_rows")
_KEYS = ("account", "period", "balance", "latest", "principal")
_PANELS, _PARQUET = ("cleaned", "removed", "updated"), ("accounts", "spans")


@dataclass(frozen=True)
class StoredResult:
    engine: Engine
    folder: str
    parquet_folder: str
    """The folder of the datasets that are Parquet in any result."""
    reports: str
    """The folder of its small files."""
    place: str
    """The folder's real path."""
    manifest: manifests.Manifest
    options: Mapping[str, str]
    """For the reader of a patch's input, beside those in the manifest, which hides any secret."""

    @classmethod
    def open(cls, engine: Engine, location: str, config: Config) -> "StoredResult":
        storage = engine.files.storage(location)
        folder = storage.absolute(location).rstrip("/")
        manifest = manifests.read_manifest(storage, f"{folder}/{manifests.RESULT}")
        datasets = (*manifests.entries(manifest["files"]), *manifest.get("tables", ())) if manifest else ()
        if manifest is None or "removed" not in datasets:
            raise SettingsError(
                f'"{location}" holds no complete result of `truend run` or `truend clean`. Check the path.'
            )
        place, folder = storage.real(folder), "/".join(filter(None, [folder, manifest.get("within")]))
        manifests.require_intact(storage, folder, manifest, [*_PANELS, *_PARQUET])
        copy = reports = folder
        if isinstance(storage, S3Storage):
            # An Iceberg table names its files by their whole paths, so tables are read where they are.
            is_table = manifest["settings"]["output"]["format"] in TABLE_FORMATS
            names = _PARQUET if is_table else (*_PANELS, *_PARQUET)
            files = [file for name in names for file in storage.files(f"{folder}/{name}")]
            copy = storage.download(files, folder, engine.files.scratch())
            folder = folder if is_table else copy
        return cls(engine, folder, copy, reports, place, manifest, config.input.options)

    @property
    def is_patch(self) -> bool:
        return "patch" in self.manifest

    @property
    def masks_ids(self) -> bool:
        return bool(self.manifest["settings"]["output"]["mask_ids"])

    @property
    def table(self) -> str | None:
        """The table beside which its rows are kept, if they are not in its folder."""
        return self.manifest["settings"]["output"]["table"] if "tables" in self.manifest else None

    def _from_table(self, name: str, rows: int | None = None) -> DataFrame:
        table = self.manifest["tables"][name]
        frame = self.engine.spark.table(table_identifier(table))
        if rows is not None and frame.count() != rows:
            raise DataError(
                f'The table "{table}" has changed since "{self.folder}" was published. Take it back.'
            )
        return frame

    def rows(self, name: str) -> DataFrame:
        if name == "cleaned" and self.is_patch:
            keys, latest = self.manifest["patch"]["keys"], self.manifest["input"]["columns"].get("latest")
            return apply_patch(self.input_rows(), self.rows("removed"), self.rows("updated"), keys, latest)
        written, schema = self.manifest["settings"]["output"], self.manifest["input"]["schema"]
        if self.table:
            frame = self._from_table(name, self.manifest["counts"][f"{name}_rows"])
            return in_schema(frame, StructType.fromJson(schema))
        layout = FileLayout(written["format"], tuple(_without_hidden(written["options"]).items()))
        return read_dataset(self.engine, f"{self.folder}/{name}", StructType.fromJson(schema), layout)

    def input_rows(self) -> DataFrame:
        """Return the rows as they were before the cleaning."""
        if self.is_patch:
            return self._pinned_input
        keys = (self.manifest["input"]["columns"].get(role) for role in ("account", "period", "latest"))
        return restore_input(self.rows("cleaned"), self.rows("removed"), self.accounts(), *keys)

    @cached_property
    def _pinned_input(self) -> DataFrame:
        """The input of a patch, as its run read it."""
        patch, source = self.manifest["patch"], self.manifest["input"]
        remedy = (
            "Run `truend clean` on the input as it is now, or without --patch for a result that needs none."
        )
        if not patch["input"]:
            raise DataError(
                f'The patch "{self.place}" is for a DataFrame, which cannot be read again. {remedy}'
            )
        settings = self.manifest["settings"]
        reading = settings["input"] | {
            "options": _without_hidden(settings["input"]["options"]) | {**self.options}
        }
        config, about = Config(input=reading, columns=settings["columns"]), f'the patch "{self.place}"'
        try:
            found = reopen_source(self.engine, patch["input"], config, source["snapshot"] or {})
            rows = in_schema(found.frame, StructType.fromJson(source["schema"]))
            panel = self.as_panel(rows)
            panel = replace(panel, source=replace(panel.source, snapshot=source["snapshot"]))
            checksum = one_row(panel.rows, panel.digest())[0]
        except Exception as error:
            cause = error if isinstance(error, TruEndError) else root_cause(error)
            raise DataError(
                f'The input of {about}, "{patch["input"]}", has changed or cannot be read: {cause}\n{remedy}'
            ) from error
        if checksum != patch["checksum"]:
            raise DataError(f'The input of {about}, "{patch["input"]}", has changed since. {remedy}')
        return rows

    def _parquet(self, name: str) -> DataFrame:
        if self.table:
            return self._from_table(name)
        return self.engine.datasets.read_written(f"{self.parquet_folder}/{name}", None, FileLayout())

    def accounts(self) -> DataFrame:
        return self._parquet("accounts")

    def spans(self) -> DataFrame:
        """Return each account's months: for a patch those in the input, and else those that were kept."""
        if self.is_patch:
            return self._parquet("spans")
        return spans(Book(self.as_panel(self.rows("cleaned"))).ledger)

    def policy(self) -> Policy:
        path = f"{self.reports}/policy.json"
        return Policy.from_bytes(read_document(self.engine, path, "policy"), path)

    def cleaned_and_removed(self) -> tuple[Panel, Panel]:
        """Return both as panels of accounts, months and balances."""
        cleaned = self.as_panel(self.rows("cleaned"), keys_only=True)
        return cleaned, cleaned.reread(self.rows("removed"))

    def as_panel(self, rows: DataFrame, *, keys_only: bool = False) -> Panel:
        """Read rows just as their run read them. With `keys_only`, events and cash flows are left unread."""
        source, settings = self.manifest["input"], self.manifest["settings"]
        found = {key: source["guesses"].get(f"input.{key}", settings["input"][key]) for key in _READING}
        reading = {key: value for key, value in found.items() if not isinstance(value, dict | None)}
        keys = {role: source["columns"].get(role) for role in _KEYS}
        if str(settings["columns"]["latest"]).startswith("-"):
            keys["latest"] = settings["columns"]["latest"]  # The column's name lacks the minus.
        config = Config(
            input=reading | {"on_invalid": "quarantine"},
            columns=keys if keys_only else settings["columns"] | keys,
            cleaning={"scope": settings["cleaning"]["scope"]},
        )
        is_text = "input.header" in source["guesses"] or settings["input"]["header"] is not None
        pinned = Source(rows, is_text, snapshot={"run_id": self.manifest["run_id"]})
        return build_panel(self.engine, pinned, config)


def _without_hidden(options: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in options.items() if value != HIDDEN}
