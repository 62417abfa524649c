"""Reading a database table over several connections."""

import os
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import DateType, IntegralType, NumericType, StructType

from truend_spark.config import Config
from truend_spark.engines.base import Engine
from truend_spark.errors import SettingsError
from truend_spark.findings import Kind
from truend_spark.secrets import JDBC_PASSWORD, REFERENCE, with_secrets
from truend_spark.sources import Source
from truend_spark.sources.names import find_column

_ONE_CONNECTION = Kind("single-connection", "No column can split a database's table among connections.")
# PostgreSQL's driver would otherwise hold a whole partition in memory, and Oracle's fetches ten rows a trip.
_DEFAULTS = {"fetchsize": "10000"}
_SPARKS = ("fetchsize", "numpartitions", "partitioncolumn", "lowerbound", "upperbound")
_CONNECTIONS = "4"
# Java does not find a driver by itself when its jar comes through spark.jars.
_DRIVERS = {
    "jdbc:postgresql:": "org.postgresql.Driver",
    "jdbc:mysql:": "com.mysql.cj.jdbc.Driver",
    "jdbc:mariadb:": "org.mariadb.jdbc.Driver",
    "jdbc:oracle:": "oracle.jdbc.OracleDriver",
    "jdbc:sqlserver:": "com.microsoft.sqlserver.jdbc.SQLServerDriver",
}
_DIALECTS = {
    # Without a cursor, MySQL's driver holds the whole result in memory, whatever the fetch size.
    "jdbc:mysql:": {"useCursorFetch": "true"},
    # Spark knows no such URL, and puts names in double quotes, which MariaDB would read as text.
    "jdbc:mariadb:": {"sessionVariables": "sql_mode=ANSI_QUOTES"},
}


def jdbc_options(url: str, options: Mapping[str, str]) -> dict[str, str]:
    password = {"password": REFERENCE + JDBC_PASSWORD} if JDBC_PASSWORD in os.environ else {}
    driver = next(({"driver": name} for prefix, name in _DRIVERS.items() if url.startswith(prefix)), {})
    dialect = next((more for prefix, more in _DIALECTS.items() if url.startswith(prefix)), {})
    return with_secrets({"url": url, **driver, **dialect, **password, **options})


def read_jdbc(engine: Engine, url: str, config: Config) -> Source:
    table = config.input.table
    if not table:
        raise SettingsError("A database input needs --table, the name of the table or view to read.")
    # Spark's own options have no case, and a driver's may.
    given = jdbc_options(url, config.input.options).items()
    options = _DEFAULTS | {key.lower() if key.lower() in _SPARKS else key: value for key, value in given}
    keys = "partitioncolumn", "lowerbound", "upperbound"
    splitting: dict[str, str] = {key: options.pop(key) for key in keys if key in options}
    frame = _load(engine.spark, options | {"dbtable": table})
    column = splitting.get("partitioncolumn") or _splittable(frame.schema, config)
    if column is None:
        warning = (
            "The table is read over one connection, since neither the account nor the period is a whole "
            "number or a date. To read faster, give --option partitionColumn=NAME."
        )
        return Source(engine.keep(frame), findings=(_ONE_CONNECTION(1, warning),))
    if not {"lowerbound", "upperbound"} <= splitting.keys():
        name = _quote_name(column, url)
        extremes = f"SELECT MIN({name}) AS lowest, MAX({name}) AS highest FROM {table}"
        bounds = _load(engine.spark, options | {"query": extremes})
        low, high = bounds.select([bounds[index].cast("string") for index in (0, 1)]).collect()[0]
        if low is None:
            return Source(engine.keep(frame))
        if isinstance(bounds.schema[0].dataType, NumericType):  # Spark takes whole numbers alone.
            low, high = (str(max(min(int(Decimal(bound)), 2**63 - 1), -(2**63))) for bound in (low, high))
        splitting = {"lowerbound": low, "upperbound": high} | splitting
    splitting |= {"partitioncolumn": column, "numpartitions": options.get("numpartitions", _CONNECTIONS)}
    # Caching spares the database a read for each pass, and makes every pass see the same rows.
    frame = engine.keep(_load(engine.spark, options | splitting | {"dbtable": table}))
    return Source(frame, guesses={"input.options": splitting})


def _load(spark: SparkSession, options: dict[str, str]) -> DataFrame:
    return spark.read.format("jdbc").options(**options).load()


def _splittable(schema: StructType, config: Config) -> str | None:
    for role in ("account", "period"):
        # A key in several columns has no one to split by, and what is wrong with a name is reported later.
        with suppress(SettingsError):
            field = schema[find_column(schema.names, role, getattr(config.columns, role))]
            if isinstance(field.dataType, IntegralType | DateType):
                return field.name
    return None


def _quote_name(name: str, url: str) -> str:
    mark = "`" if url.startswith(("jdbc:mysql", "jdbc:mariadb", "jdbc:databricks")) else '"'
    return mark + name.replace(mark, mark * 2) + mark
