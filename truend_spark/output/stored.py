"""Opening a published result again."""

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
from truend_spark.secrets import without_hidden
from truend_spark.settings import Input
from truend_spark.sources import Source
from truend_spark.sources.opening import reopen_source, table_identifier
from truend_spark.storage import Storage
from truend_spark.storage.s3 import S3Storage

_OF_VALUES = ("decimal", "missing_values", "missing", "balance_sign")
_READING = (*_OF_VALUES, "period_format", "time_zone", "max_account_rows")
_KEYS = ("account", "period", "balance", "latest", "principal")
PANELS, _PARQUET = ("cleaned", "removed", "updated"), ("accounts", "spans")
DATASETS = (*PANELS, *_PARQUET)
"""Those that the commands on a result read."""


@dataclass(frozen=True)
class StoredResult:
    engine: Engine
    storage: Storage
    folder: str
    parquet_folder: str
    """The folder of the datasets that are Parquet in any result."""
    reports: str
    """The folder of its small files."""
    place: str
    """The folder's real path."""
    manifest: manifests.Manifest
    given: Input
    """Settings for reading its input again, beside those in the manifest, which hides any secret."""

    @classmethod
    def open(cls, engine: Engine, location: str, config: Config) -> "StoredResult":
        storage = engine.files.storage(location)
        folder = storage.absolute(location).rstrip("/")
        manifest = manifests.read_manifest(storage, f"{folder}/{manifests.RESULT}")
        if manifest is None:
            raise not_a_result(location)
        place, folder = storage.real(folder), "/".join(filter(None, [folder, manifest.get("within")]))
        copy = reports = folder
        if isinstance(storage, S3Storage):
            # An Iceberg table names its files by their whole paths, so tables are read where they are.
            is_table = manifest["settings"]["output"]["format"] in TABLE_FORMATS
            names = {*DATASETS, *manifest["fingerprints"]} - {*(PANELS if is_table else ())}
            files = [file for name in names for file in storage.files(f"{folder}/{name}")]
            copy = storage.download(files, folder, engine.files.scratch())
            folder = folder if is_table else copy
        return cls(engine, storage, folder, copy, reports, place, manifest, config.input)

    @property
    def entries(self) -> list[str]:
        """Its files, folders and tables."""
        return sorted({*manifests.entries(self.manifest["files"]), *self.manifest.get("tables", ())})

    @property
    def schema(self) -> StructType:
        return StructType.fromJson(self.manifest["input"]["schema"])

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

    def changed_files(self, entry: str) -> list[str]:
        return manifests.changed_files(self.storage, self.reports, self.manifest, entry)

    def _from_table(self, name: str, rows: int | None = None) -> DataFrame:
        table = self.manifest["tables"][name]
        frame = self.engine.spark.table(table_identifier(table))
        if rows is not None and frame.count() != rows:
            raise DataError(
                f'The table "{table}" has changed since "{self.folder}" was published. Take it back.'
            )
        return frame

    def rows(self, name: str) -> DataFrame:
        if name not in PANELS:
            return self._parquet(name)
        if name == "cleaned" and self.is_patch:
            keys, latest = self.manifest["patch"]["keys"], self.manifest["input"]["columns"].get("latest")
            return apply_patch(self.input_rows(), self.rows("removed"), self.rows("updated"), keys, latest)
        written = self.manifest["settings"]["output"]
        if self.table:
            frame = self._from_table(name, self.manifest["counts"][f"{name}_rows"])
            return in_schema(frame, self.schema)
        layout = FileLayout(written["format"], tuple(without_hidden(written["options"]).items()))
        return read_dataset(self.engine, f"{self.folder}/{name}", self.schema, layout)

    def input_rows(self) -> DataFrame:
        """Return the rows as they were before the cleaning."""
        if self.is_patch:
            return self._pinned_input
        keys = (self.manifest["input"]["columns"].get(role) for role in ("account", "period", "latest"))
        return restore_input(self.rows("cleaned"), self.rows("removed"), self.rows("accounts"), *keys)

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
        about = f'the patch "{self.place}"'
        try:
            config = self.input_settings()
            found = reopen_source(self.engine, patch["input"], config, source["snapshot"] or {})
            rows = in_schema(found.frame, self.schema)
            is_same = self.is_its_input(rows)
        except Exception as error:
            cause = error if isinstance(error, TruEndError) else root_cause(error)
            raise DataError(
                f'The input of {about}, "{patch["input"]}", has changed or cannot be read: {cause}\n{remedy}'
            ) from error
        if not is_same:
            raise DataError(f'The input of {about}, "{patch["input"]}", has changed since. {remedy}')
        return rows

    def input_settings(self) -> Config:
        """Return the settings under which its run read the input, with any that are given now."""
        settings, given = self.manifest["settings"], self.given.model_dump(exclude_unset=True)
        options = without_hidden(settings["input"]["options"]) | self.given.options
        return Config(input=settings["input"] | given | {"options": options}, columns=settings["columns"])

    def as_patched(self, rows: DataFrame) -> Panel:
        """Return the rows as a panel whose `hashed` columns are those that a patch's fingerprint covers."""
        panel = self.as_panel(rows)
        return replace(panel, source=replace(panel.source, snapshot=self.manifest["input"]["snapshot"]))

    def is_its_input(self, rows: DataFrame) -> bool:
        """Whether these rows have the fingerprint that a patch keeps of its input."""
        panel, recorded = self.as_patched(rows), self.manifest["input"]["fingerprint"]
        return bool(one_row(panel.rows, panel.digest(recorded["method"]))[0] == recorded["sum"])

    def _parquet(self, name: str) -> DataFrame:
        if self.table:
            return self._from_table(name)
        return self.engine.datasets.read_written(f"{self.parquet_folder}/{name}", None, FileLayout())

    def spans(self) -> DataFrame:
        """Return each account's months: for a patch those in the input, and else those that were kept."""
        if self.is_patch:
            return self.rows("spans")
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


def not_a_result(location: str) -> SettingsError:
    return SettingsError(
        f'"{location}" holds no complete result of `truend run` or `truend clean`. Check the path.'
    )
