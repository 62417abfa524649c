"""Which files an input path stands for, and what kind they are.

Spark is given the files one by one, since on its own it passes over nested folders without a word.
"""

import re
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath

import pyarrow as pa
import pyarrow.parquet as pq

from truend_spark.errors import DataError, SettingsError, counted, quoted
from truend_spark.findings import Kind
from truend_spark.runtime.failures import root_cause
from truend_spark.sources import logs
from truend_spark.sources.readers import readers
from truend_spark.storage import GLOB_CHARACTERS, File, Listing, Storage, above_partitions, iceberg

WORK_FOLDER = "_truend"
"""Stands in an output folder for as long as a run there is unfinished."""
_LEFT_OUT = Kind(
    "files-left-out",
    "Files that are empty, hidden by their names, or not in a stream's log.",
    stops="If one has 0 bytes",
)
_FORMATS = {
    "parquet": (".parquet", ".parq", ".pq"),
    "orc": (".orc",),
    "csv": (".csv", ".tsv", ".tab", ".psv", ".txt"),
    "zip": (".zip",),
    "json": (".json", ".jsonl"),
    "avro": (".avro",),
}
_FIRST_BYTES = {"parquet": (b"PAR1",), "orc": (b"ORC\n", b"ORC\x11")}
_IS_OURS_OR_NO_DATA = re.compile(rf"/(\.|~\$|{WORK_FOLDER}/|_delta_log/|_manifest\.json|_ends\.csv)")
# Reading these as plain Parquet would bring back rows that the table has deleted.
_TABLE_MARKS = {"_delta_log": "delta", ".hoodie": "hudi"}


def list_input(storage: Storage, location: str) -> Listing:
    path = storage.absolute(location)
    if storage.exists(path):
        base, roots = path, [path]
    else:
        base = GLOB_CHARACTERS.split(path)[0].rsplit("/", 1)[0]
        roots = [match for match in storage.matches(path) if not _is_hidden(match.removeprefix(base))]
    if not roots:
        raise SettingsError(f'There is no file or folder at "{location}". Check the path.')
    names = storage.names(path)
    if {"manifest.json", "cleaned"} <= set(names):
        raise SettingsError(f'"{location}" holds a result. To read its panel, give "{location}/cleaned".')
    if {"manifest.json", "updated"} <= set(names):
        raise SettingsError(f'"{location}" holds a patch, and no panel. Give the input that it was made for.')
    if WORK_FOLDER in names and "_manifest.json" not in names:
        raise DataError(f'"{location}" is the output of a run that has not finished. Run that command again.')
    found = {file: file.path.removeprefix(root) for root in roots for file in storage.files(root)}
    files = [file for file, relative in found.items() if file.size and not _is_hidden(relative)]
    if not files:
        raise DataError(f'The input "{location}" is empty. Check that the export has finished.')
    logs.require_whole(storage, base, set(found) if roots == [base] else None)
    uncommitted = logs.uncommitted_files(storage, above_partitions(base), roots, files)
    kinds = {_format_by_name(file.path) for file in files} - {None}
    # Markers and checksums are no data. Anything else that is passed over might have been a month.
    alike = [(f, relative) for f, relative in found.items() if _format_by_name(f.path) in kinds]
    empty = [file.path for file, relative in alike if not file.size and not _is_hidden(relative)]
    # Spark writes an empty text file for a partition with no rows.
    empty = [path for path in empty if not re.search(r"/part-[^/]*\.(csv|txt)$", path)]
    hidden = [f.path for f, name in alike if _is_hidden(name) and not _IS_OURS_OR_NO_DATA.search(name)]
    check = "Check that no rows are missing."
    left_out = [
        (empty, "0 bytes", "Copy it again, or delete it if it holds no rows.", True),
        (hidden, 'hidden by a name that starts with "_"', check, False),
        ([file.path for file in uncommitted], "not in the stream's log, _spark_metadata", check, False),
    ]
    findings = tuple(
        _LEFT_OUT(
            len(paths),
            f"{counted(len(paths), 'file')} left out ({why}), such as {quoted(sorted(paths)[:3])}. {remedy}",
            stops=stops,
        )
        for paths, why, remedy, stops in left_out
        if paths
    )
    return Listing(base, tuple(roots), tuple(file for file in files if file not in uncommitted), findings)


def pinned_files(listing: Listing, sizes: Mapping[str, int]) -> Listing:
    """Keep the files that an earlier run read, given by their paths. Files that came later are left out."""
    files = tuple(file for file in listing.files if sizes.get(file.path) == file.size)
    if changed := sorted(sizes.keys() - {file.path for file in files}):
        raise DataError(f'The file "{changed[0]}" is missing, or has another size.')
    return replace(listing, files=files)


def first_damaged(storage: Storage, files: Iterable[File]) -> DataError | None:
    """Read Parquet files to their ends, and name the first that fails. The engines do not always name it."""
    for file in files:
        try:
            with storage.open(file.path) as opened:
                deque(pq.ParquetFile(opened).iter_batches(), maxlen=0)
        except (pa.ArrowException, OSError) as error:
            return DataError(
                f'Cannot read "{file.path}": {root_cause(error)}.\n'
                "It may be damaged, or have changed during the run. Copy it again."
            )
    return None


def table_format(storage: Storage, folder: str) -> str | None:
    for mark, kind in _TABLE_MARKS.items():
        if storage.exists(f"{folder}/{mark}"):
            return kind
    return (
        "iceberg" if any(map(iceberg.is_metadata, [folder, *storage.names(f"{folder}/metadata")])) else None
    )


def refuse_table_files(storage: Storage, listing: Listing) -> None:
    """For Parquet or ORC that is about to be read as plain files."""
    tops = {above_partitions(file.path.rsplit("/", 1)[0]) for file in listing.files}
    # A table's files can also lie in `data`, or in folders with random names.
    folders = {top.rsplit("/", up)[0] for top in tops for up in range(3)}
    for folder in sorted(each for each in folders if each.strip("/") and not each.endswith((":", ":/"))):
        kind = None
        with suppress(Exception):  # The user may have no right to look above the input.
            kind = table_format(storage, folder)
        if kind:
            raise SettingsError(
                f'These files belong to the {kind} table "{folder}", and hold rows that it has deleted. Give '
                "that folder as INPUT, without --input-format, and pick accounts with --where."
            )


def format_of(storage: Storage, listing: Listing) -> str:
    if kind := table_format(storage, listing.base):
        return kind
    examples = {_format_by_name(file.path): file.path for file in listing.files}
    if len(examples) > 1:
        raise DataError(
            f"The input holds files of different kinds, such as {quoted(examples.values())}. "
            "Name the ones that you mean with a pattern, such as 'folder/*.csv'."
        )
    ((kind, example),) = examples.items()
    if kind:
        return kind
    with storage.open(example) as file:
        start = file.read(6)
    known = _FIRST_BYTES | {kind: each.first_bytes for kind, each in readers().items()}
    return next((kind for kind, marks in known.items() if start.startswith(marks)), "csv")


def _format_by_name(path: str) -> str | None:
    suffix = PurePosixPath(re.sub(r"\.(gz|bz2)$", "", path.lower())).suffix
    known = _FORMATS | {kind: each.suffixes for kind, each in readers().items()}
    return next((kind for kind, suffixes in known.items() if suffix in suffixes), None)


def _is_hidden(relative: str) -> bool:
    """By Hadoop's rule, and Excel's lock files."""
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in relative.split("/"))
