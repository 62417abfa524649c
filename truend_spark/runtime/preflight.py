"""Quick trials of the workers, so that a broken environment fails before the real work."""

import re
import sys
from collections.abc import Iterable, Iterator

import pandas as pd
from pyspark.sql import SparkSession

from truend_spark.errors import TruEndError

_POINT_WORKERS = (
    "Set PYSPARK_PYTHON (or spark.pyspark.python) to an interpreter on the executors that has NumPy, pandas "
    "and PyArrow, or ship one with --archives (see docs/deployment.md)."
)


def try_workers(spark: SparkSession) -> None:
    def echo(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        yield from batches

    try:
        spark.range(1, numPartitions=1).mapInPandas(echo, "id long").collect()
    except Exception as error:
        message = diagnosis(str(error))
        if message is None:
            raise
        raise TruEndError(message) from error


def diagnosis(failure: str) -> str | None:
    """The cause and remedy of a known failure of the workers."""
    if missing := re.search(
        r"No module named '(\w+)|(Pandas|PyArrow|NumPy) >= \S+ must be installed", failure
    ):
        name = (missing[1] or missing[2]).lower()
        return f"The executors' Python lacks {name}, or has too old a version of it. {_POINT_WORKERS}"
    if re.search("PYTHON_VERSION_MISMATCH|Python in worker has different version", failure):
        worker = re.search(r"different version:? \(?(\d+)[.,] ?(\d+)", failure)
        theirs = f"Python {worker[1]}.{worker[2]}" if worker else "another Python"
        ours = f"{sys.version_info.major}.{sys.version_info.minor}"
        return f"The executors run {theirs} and the driver runs {ours}; they must match. {_POINT_WORKERS}"
    if program := re.search(r'Cannot run program "([^"]+)"', failure):
        return f'The executors cannot start "{program[1]}". {_POINT_WORKERS}'
    if "sun.misc.Unsafe or java.nio.DirectByteBuffer" in failure:
        return (
            "This Spark's Arrow library does not work on the executors' Java, as with Spark 3.5 on Java 21. "
            "Point JAVA_HOME at Java 17, or move to Spark 4."
        )
    return None
