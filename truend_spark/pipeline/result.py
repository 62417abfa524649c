"""A command's result while it is being made: what has been found, its manifest, and its claim on a folder."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field

from pyspark.sql import DataFrame

from truend_spark.config import recorded
from truend_spark.errors import TruEndError
from truend_spark.output import manifest as manifests
from truend_spark.output.manifest import Manifest
from truend_spark.output.publishing import Publication, publication, require_shared
from truend_spark.output.uploading import Upload
from truend_spark.pipeline.job import Job
from truend_spark.runtime.engines.base import FileLayout
from truend_spark.runtime.iceberg import relocate_tables


@dataclass
class Result:
    job: Job
    claim: Publication | Upload | None
    """None if nothing is to be written."""
    manifest: Manifest
    require_unchanged: Callable[[], None] = lambda: None
    """Stops the run if its input is no longer what it read."""

    promised: list[str] = field(default_factory=list)
    """The datasets that the engine was asked to write."""

    def path(self, name: str = "") -> str:
        assert self.claim
        return self.claim.path(name)

    def write(self, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            if self.claim:
                self.claim.write(name, content)

    def write_parquet(self, name: str, frame: DataFrame, rows: int) -> None:
        """`rows` is about how many there are."""
        self.promised.append(name)
        self.job.engine.write_files(frame, self.path(name), rows, FileLayout())

    def warn(self, warnings: Sequence[str]) -> None:
        self.manifest["warnings"] = list(dict.fromkeys([*self.manifest["warnings"], *warnings]))

    def settle(self) -> None:
        """The last look at the input, before anything becomes visible."""
        look, self.require_unchanged = self.require_unchanged, lambda: None
        if self.claim:
            look()
            # An engine that misreads a path also reads its own rows back from the wrong place.
            for name in self.promised:
                path = self.claim.path(name)
                if not (self.claim.storage.exists(path) and self.claim.storage.files(path)):
                    raise TruEndError(
                        f'The engine left no files in "{path}", so nothing was published. Try an --output '
                        "with a plainer name, and please report this as a bug."
                    )

    def publish(self, name: str = manifests.RESULT) -> Manifest:
        self.settle()
        manifest = self.manifest | {"timings": self.job.step.seconds}
        if self.claim and self.job.config.output.format == "iceberg":
            relocate_tables(self.claim.storage, self.claim.path(), self.claim.folder)
        return self.claim.publish(manifest, name) if self.claim else manifest


@contextmanager
def result_of(job: Job, names: Sequence[str] | None, protected: Sequence[str] = ()) -> Iterator[Result]:
    """Claim the output folder for entries with these `names`, or with None, all of it for one panel."""
    request, overwrite = job.request, job.config.output.overwrite
    with (
        publication(job.engine, job.output, overwrite, names, protected)
        if job.output
        else nullcontext() as claim
    ):
        if isinstance(claim, Publication):
            require_shared(job.engine, claim.storage, claim.work)
        manifest = manifests.heading(job.engine) | {
            "engine": job.engine_choice._asdict(),
            "command": request.command,
            "run_id": request.run_id,
            "started": request.started.isoformat(timespec="seconds"),
            "settings": recorded(job.config),
        }
        manifest |= {"output": claim and claim.folder, "warnings": []}
        yield Result(job, claim, manifest, promised=[""] if names is None else [])
