"""The commands whose output folder is itself a panel: `simulate` and `restore`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pyspark.sql.types import StructType

from truend_spark import simulate as simulator
from truend_spark.errors import DataError, SettingsError
from truend_spark.method.restoring import restored
from truend_spark.output import manifest as manifests
from truend_spark.output.datasets import Layout, layout_for, read_dataset, written_back
from truend_spark.output.manifest import Manifest
from truend_spark.output.publishing import Publication, publication
from truend_spark.pipeline.job import Job
from truend_spark.runtime.storage import literal_path, storage_for

_ROWS_PER_SIMULATED_ACCOUNT = 77


def simulate(job: Job, output: str, accounts: int, seed: int, portfolio: str, inflation: float) -> Manifest:
    with _panel_folder(job, output, ()) as claim:
        job.check_workers()
        frame = simulator.simulate(job.spark, accounts, seed, portfolio, inflation)
        layout = layout_for(job.config.output, frame.columns, ())
        with job.step("simulating"):
            rows = written_back(frame, claim.path(), accounts * _ROWS_PER_SIMULATED_ACCOUNT, layout).count()
        recipe = {"seed": seed, "portfolio": portfolio, "inflation": inflation}
        return _publish(job, claim, {"simulation": recipe, "counts": {"rows": rows, "accounts": accounts}})


def restore(job: Job, location: str, output: str) -> Manifest:
    storage = storage_for(job.spark, location)
    folder = storage.absolute(location).rstrip("/")
    manifest = manifests.read_manifest(storage, f"{folder}/{manifests.RESULT}")
    if manifest is None or "cleaned" not in manifests.entries(manifest["files"]):
        raise SettingsError(
            f'"{location}" holds no complete result of `truend run` or `truend clean`. Check the path.'
        )
    manifests.require_intact(storage, folder, manifest, ["cleaned", "removed", "accounts"])
    source, written, expected = manifest["input"], manifest["settings"]["output"], manifest["counts"]["rows"]
    schema, stored = (
        StructType.fromJson(source["schema"]),
        Layout(written["format"], tuple(written["options"].items())),
    )
    cleaned, removed = (
        read_dataset(job.spark, f"{folder}/{name}", schema, stored) for name in ("cleaned", "removed")
    )
    accounts = job.spark.read.parquet(literal_path(f"{folder}/accounts"))
    frame = restored(cleaned, removed, accounts, source["columns"]["account"], source["columns"]["period"])

    with _panel_folder(job, output, [storage.real(folder)]) as claim:
        layout = layout_for(job.config.output, schema.names, source["partition_columns"])
        with job.step("restoring the input"):
            rows = written_back(frame, claim.path(), expected, layout).count()
        if rows != expected:
            raise DataError(
                f'"{location}" gives {rows:,} rows, and its input had {expected:,}. Use a complete copy.'
            )
        return _publish(job, claim, {"restored_run_id": manifest["run_id"], "counts": {"rows": rows}})


@contextmanager
def _panel_folder(job: Job, output: str, protected: Sequence[str]) -> Iterator[Publication]:
    with publication(job.spark, output, job.config.output.overwrite, (), protected) as claim:
        # Any other visible file in the folder would be read as part of the panel.
        claim.require_room(
            [name for name in claim.storage.names(claim.folder) if not name.startswith(("_", "."))]
        )
        yield claim


def _publish(job: Job, claim: Publication, facts: Manifest) -> Manifest:
    closing = {"output": claim.folder, "warnings": [], "timings": job.step.seconds}
    return claim.publish(job.manifest() | facts | closing, manifests.PANEL)
