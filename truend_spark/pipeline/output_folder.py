"""A command's output folder, from the claim on it to the manifest that completes it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from pyspark.sql import DataFrame

from truend_spark.config import settings_to_store
from truend_spark.engines.base import TABLE_FORMATS, FileLayout
from truend_spark.errors import SettingsError, TruEndError
from truend_spark.findings import Finding, Kind
from truend_spark.job import Job
from truend_spark.output import manifest as manifests
from truend_spark.output.committing import OutputTable
from truend_spark.output.datasets import write_and_read_back
from truend_spark.output.manifest import Manifest
from truend_spark.output.publishing import Publication, is_shared, publication
from truend_spark.output.replacing import EDITED, Replacing, refusal
from truend_spark.output.run_tables import RunTables, drop
from truend_spark.output.stored import StoredResult
from truend_spark.output.table_folders import is_folder
from truend_spark.output.uploading import Upload
from truend_spark.output.verifying import edited_in_place
from truend_spark.runtime.expressions import to_pandas
from truend_spark.runtime.fingerprints import Fingerprint, by_name, fingerprints_query
from truend_spark.storage import LocalStorage, is_local
from truend_spark.storage.iceberg import relocate_tables

_RENAMES_BY_COPYING = ("s3", "gs:", "wasb", "oss:", "cos", "obs:", "oci:", "swift")
"""How the paths of object stores start."""
_UNSAFE = Kind(
    "unsafe-publishing",
    "The store renames by copying, and has no conditional writes. Put `{run_id}` in `--output`.",
    stops="If an earlier result would be replaced",
)


@dataclass
class OutputFolder:
    job: Job
    claim: Publication | Upload | None
    """None if nothing is to be written."""
    sections: Manifest = field(default_factory=dict)
    """The command's own part of the manifest, as its outputs have filled it in so far."""
    require_unchanged: Callable[[], None] = lambda: None
    """Stops the run if its input is no longer what it read."""

    promised: list[str] = field(default_factory=list)
    """The datasets that the engine was asked to write as files."""
    to_fingerprint: dict[str, Callable[[], DataFrame]] = field(default_factory=dict)
    """What reads each dataset back, for those whose fingerprint is yet to be taken."""
    fingerprints: dict[str, Fingerprint] = field(default_factory=dict)
    tables: RunTables | None = None
    """Where the datasets go if the engine cannot reach the folder."""
    table: OutputTable | None = None
    """That of --output-table, which gets the rows `for_table` just before the folder is published."""
    for_table: tuple[DataFrame, FileLayout] | None = None

    def write(self, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            if self.claim:
                self.claim.write(name, content)

    def write_parquet(self, name: str, frame: DataFrame, rows: int) -> None:
        """`rows` is about how many there are."""
        if self.tables:
            stored = self.tables.write_and_read_back(name, frame)
            self.to_fingerprint[name] = lambda: stored
        elif self.claim:
            datasets, path = self.job.engine.datasets, self.claim.path(name)
            self.promised.append(name)
            datasets.write_files(frame, path, rows, FileLayout())
            self.to_fingerprint[name] = partial(datasets.read_written, path, frame.schema, FileLayout())

    def write_panel(self, name: str, frame: DataFrame, rows: int, layout: FileLayout) -> DataFrame:
        """Write rows that have a panel's columns, and return them as they were stored."""
        if self.tables:
            return self.tables.write_and_read_back(name or "panel", frame)
        if not self.claim:
            return frame
        self.promised.append(name)
        return write_and_read_back(self.job.engine, frame, self.claim.path(name), rows, layout)

    def fingerprints_due(self, **more: DataFrame) -> DataFrame:
        """Return a query for the fingerprints that are yet to be taken, and for those of `more` frames."""
        frames = {name: read() for name, read in self.to_fingerprint.items()}
        self.to_fingerprint = {}
        return fingerprints_query(frames | more, self.job.engine.isolate_codegen)

    def manifest(self) -> Manifest:
        """Return the record of the command so far."""
        job = self.job
        return manifests.heading(job.engine) | {
            "engine": job.engine_choice,
            **({"rule_reason": job.rule_reason} if job.rule_reason else {}),
            "command": job.command,
            "run_id": job.run_id,
            "started": job.started.isoformat(timespec="seconds"),
            "settings": settings_to_store(job.config),
            "output": self.claim.folder if self.claim else None,
            **manifests.findings_sections(job.findings.found),
            **self.sections,
            "fingerprints": self.fingerprints,
            "timings": job.engine.seconds,
            **({"tables": self.tables.names} if self.tables else {}),
        }

    def verify_before_publishing(self) -> None:
        """Take a last look at the findings and the input, before anything becomes visible."""
        self.job.findings.require_no_breach()
        if self.claim:
            self.require_unchanged()
            # An engine that misreads a path also reads its own rows back from the wrong place.
            for name in self.promised:
                path = self.claim.path(name)
                if not (self.claim.storage.exists(path) and self.claim.storage.files(path)):
                    raise TruEndError(
                        f'The engine left no files in "{path}", so nothing was published. Try an --output '
                        "with a plainer name, and please report this as a bug."
                    )

    def publish(self, sections: Manifest | None = None, name: str = manifests.RESULT) -> Manifest:
        self.sections |= sections or {}
        self.verify_before_publishing()
        if self.to_fingerprint:
            self.fingerprints |= by_name(to_pandas(self.fingerprints_due()))
        if self.claim and self.table and self.for_table:
            with self.job.engine.step("writing the table"):
                self.claim.require_claim()
                self.table.publish(*self.for_table)
        manifest = self.manifest()
        if self.claim and self.job.config.output.format == "iceberg":
            relocate_tables(self.claim.storage, self.claim.path(), self.claim.folder)
        return self.claim.publish(manifest, name) if self.claim else manifest


@contextmanager
def output_folder(
    job: Job, names: Sequence[str] | None, protected: Sequence[str] = (), beside: str | None = None
) -> Iterator[OutputFolder]:
    """Claim the output folder for entries with these `names`, or with None, all of it for one panel.

    If the engine cannot reach the folder, rows go to tables `beside` this one, or beside --output-table.
    """
    settings = job.config.output
    if not job.output:
        yield OutputFolder(job, None)
        return
    if settings.format in TABLE_FORMATS and (names is None or "removed" in names):
        job.engine.datasets.require_format(settings.format)
    with publication(job.engine, job.output, replacing(job), names, protected) as claim:
        result = OutputFolder(job, claim)
        _refuse_edited_rows(job)
        if isinstance(claim, Publication):
            job.findings.add(unsafe_publishing(claim.folder, replaces=bool(_published_manifest(job))))
        has_datasets = names is None or {"removed", "changes", "spells"} & set(names)
        has_rows = has_datasets or settings.measures or job.config.input.on_invalid == "quarantine"
        if (
            has_rows
            and isinstance(claim, Publication)
            and not is_shared(job.engine, claim.storage, claim.work)
        ):
            result.tables = _tables(job, beside)
        elif "updated" in (names or ()) and settings.table:
            raise SettingsError(
                "A patch has no cleaned panel to publish as --output-table. Leave one of the two out."
            )
        before = _published_manifest(job).get("tables", {}) if result.tables else {}
        try:
            yield result
        finally:
            if result.tables:
                # The manifest that now stands in the folder says which tables count.
                live = _published_manifest(job).get("tables", {}).values()
                drop(job.engine.spark, {*before.values(), *result.tables.names.values()} - set(live))


def _refuse_edited_rows(job: Job) -> None:
    """Claiming the folder has checked the files' sizes, but an edit can leave those as they were."""
    earlier = _published_manifest(job)
    if earlier.get("fingerprints") and not {"within", "tables"} & earlier.keys():
        with job.engine.step("checking the result that is to be replaced"):
            stored = StoredResult.open(job.engine, job.output, job.config)
            if edited := edited_in_place(stored, job.config.output.format):
                raise refusal(job.output, True, EDITED, edited)


def replacing(job: Job) -> Replacing:
    """Return what the command may replace. It never replaces a file that it reads."""
    paths = [path for path in job.documents(job.config) if job.engine.files.can_list(path)]
    # A path with no scheme is looked for on this machine first, and then where Spark would look.
    read = {LocalStorage().real(path) for path in paths if is_local(path)}
    read |= {job.engine.files.storage(path).real(path) for path in paths}
    return Replacing(job.config.output.overwrite, read)


def unsafe_publishing(folder: str, replaces: bool) -> Iterator[Finding]:
    """Yield a finding for a folder that is published by renames, if those are copies there."""
    if folder.startswith(_RENAMES_BY_COPYING):
        on_s3 = ", or use hadoop-aws 3.4.2 or later, which has conditional writes" * folder.startswith("s3")
        said = (
            "This store renames a folder by copying each file, so a kill while the result is put in place "
            f"cannot be undone, and two runs at once are unsafe. Put {{run_id}} in --output{on_s3}."
        )
        yield _UNSAFE(1, said, stops=replaces)


def _tables(job: Job, beside: str | None) -> RunTables:
    settings = job.config.output
    if not (beside or (settings.table and not settings.table_url and not is_folder(settings.table))):
        raise SettingsError(
            "Spark does not see the files that this process writes to the output folder, so the result "
            "would be split between two machines. Give an --output that is mounted at the same path on both, "
            "or an --output-table in the catalog, beside which the rows are then kept."
        )
    return RunTables(job.engine.spark, settings, str(beside or settings.table))


def _published_manifest(job: Job) -> Manifest:
    storage = job.engine.files.storage(job.output)
    paths = (f"{storage.absolute(job.output)}/{name}" for name in (manifests.RESULT, manifests.PANEL))
    return next(filter(None, (manifests.read_manifest(storage, path) for path in paths)), {})


def published_already(job: Job) -> Manifest | None:
    """Return the manifest that an earlier attempt of this very run has published, if one has."""
    found = _published_manifest(job) if job.is_retry and job.output else {}
    started = job.started.isoformat(timespec="seconds")
    is_ours = (found.get("run_id"), found.get("started")) == (job.run_id, started)
    return found if is_ours and "within" not in found else None
