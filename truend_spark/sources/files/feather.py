"""Reading Feather, which is Arrow's own file format."""

from importlib import import_module

import pyarrow as pa

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError
from truend_spark.settings import Input
from truend_spark.sources import Source, absent_columns, united
from truend_spark.storage import Listing, Storage


def read_feather(engine: Engine, storage: Storage, listing: Listing, settings: Input) -> Source:
    if not engine.files.is_one_machine:
        raise DataError("Feather is read on one machine, which a cluster cannot reach. Save it as Parquet.")
    parts, names = [], {}
    for file in listing.files:
        with storage.open(file.path) as opened:
            table = import_module("pyarrow.feather").read_table(opened)
        for name, value in listing.partitions_of(file).items():
            table = table.append_column(name, pa.repeat(value, len(table)))
        names[file.path] = table.column_names
        parts += [engine.datasets.read_arrow(table)] if len(table) else []
    if not parts:
        raise DataError("The input has no rows. Check that the export has finished.")
    findings = tuple(dict.fromkeys(each for part in parts for each in part.findings))
    frame = united([part.frame for part in parts])
    return Source(frame, findings=findings, zones=parts[0].zones, absent=absent_columns(names))
