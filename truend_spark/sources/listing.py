"""Which files an input path stands for, and what kind they are.

Spark is given the files one by one, since on its own it passes over nested folders without a word.
"""

import re
from contextlib import suppress
from pathlib import PurePosixPath

from truend_spark.errors import DataError, SettingsError, quoted
from truend_spark.runtime.storage import GLOB_CHARACTERS, Listing, Storage

WORK_FOLDER = "_truend"
"""Stands in an output folder for as long as a run there is unfinished."""


_FORMATS = {
    "parquet": (".parquet", ".parq", ".pq"),
    "orc": (".orc",),
    "csv": (".csv", ".tsv", ".tab", ".psv", ".txt"),
    "excel": (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    "sas": (".sas7bdat",),
    "stata": (".dta",),
    "spss": (".sav", ".zsav"),
    "zip": (".zip",),
    "json": (".json", ".jsonl"),
    "avro": (".avro",),
}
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
    if WORK_FOLDER in names and "_manifest.json" not in names:
        raise DataError(f'"{location}" is the output of a run that has not finished. Run that command again.')
    files = tuple(
        file
        for root in roots
        for file in storage.files(root)
        if file.size and not _is_hidden(file.path.removeprefix(root))
    )
    if not files:
        raise DataError(f'The input "{location}" is empty. Check that the export has finished.')
    return Listing(base, tuple(roots), files)


def table_format(storage: Storage, folder: str) -> str | None:
    for mark, kind in _TABLE_MARKS.items():
        if storage.exists(f"{folder}/{mark}"):
            return kind
    return (
        "iceberg"
        if any(name.endswith(".metadata.json") for name in storage.names(f"{folder}/metadata"))
        else None
    )


def refuse_table_files(storage: Storage, listing: Listing) -> None:
    """For Parquet or ORC that is about to be read as plain files."""
    tops = {above_partitions(file.path.rsplit("/", 1)[0]) for file in listing.files}
    # A table's files can also lie in `data`, or in folders with random names.
    folders = {top.rsplit("/", up)[0] for top in tops for up in range(3)}
    for folder in sorted(
        folder for folder in folders if folder.strip("/") and not folder.endswith((":", ":/"))
    ):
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
        start = file.read(4)
    return "parquet" if start == b"PAR1" else "orc" if start in (b"ORC\n", b"ORC\x11") else "csv"


def above_partitions(folder: str) -> str:
    return re.sub(r"(/[^/=]+=[^/]*)+$", "", folder)


def _format_by_name(path: str) -> str | None:
    suffix = PurePosixPath(re.sub(r"\.(gz|bz2)$", "", path.lower())).suffix
    return next((kind for kind, suffixes in _FORMATS.items() if suffix in suffixes), None)


def _is_hidden(relative: str) -> bool:
    """By Hadoop's rule, and Excel's lock files."""
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in relative.split("/"))
