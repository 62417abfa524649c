"""The jar that an error of Spark's points to, and the flags that add it."""

import re
from collections.abc import Callable

_DELTA = {
    "3.5": "delta-spark_2.12:3.3.3",
    "4.0": "delta-spark_2.13:4.0.1",
    "4.1": "delta-spark_4.1_2.13:4.4.1",
    "4.2": "delta-spark_4.2_2.13:4.4.1",
    "4.3": "delta-spark_4.3_2.13:4.5.0",
}
_ICEBERG = {"3.5": "3.5_2.12:1.12.0", "4.0": "4.0_2.13:1.12.0", "4.1": "4.1_2.13:1.12.0"}
_DELTA_SETTINGS = (
    " --conf spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension"
    " --conf spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog"
)
_NOT_FOUND = r"(?i)(?:Class_?Not_?Found|Failed to find|Cannot find catalog plugin|No FileSystem for)[^\n]*"


def remedy(said: str, spark_version: str, hadoop_version: Callable[[], str]) -> str | None:
    series = ".".join(spark_version.split(".")[:2])
    delta, iceberg = _DELTA.get(series), _ICEBERG.get(series)
    jars: dict[str, tuple[str, Callable[[], str | None]]] = {
        r"(?:: |io\.|sql\.)delta": ("Delta", lambda: delta and f"io.delta:{delta}{_DELTA_SETTINGS}"),
        r"(?:: |apache\.)iceberg": (
            "Iceberg",
            lambda: iceberg and f"org.apache.iceberg:iceberg-spark-runtime-{iceberg}",
        ),
        r'S3AFileSystem|"s3a"': ("S3", lambda: f"org.apache.hadoop:hadoop-aws:{hadoop_version()}"),
        r"com\.mysql": ("MySQL", lambda: "com.mysql:mysql-connector-j:26.10.0"),
        r"org\.mariadb": ("MariaDB", lambda: "org.mariadb.jdbc:mariadb-java-client:3.5.3"),
        r"org\.postgresql": ("PostgreSQL", lambda: "org.postgresql:postgresql:42.7.7"),
    }
    if "DELTA_CONFIGURE_SPARK_SESSION" in said:
        return f"Delta's jar is there, but Spark must also be started with:{_DELTA_SETTINGS}"
    for sign, (name, package) in jars.items():
        if re.search(f"{_NOT_FOUND}(?:{sign})", said):
            if not (flags := package()):
                return (
                    f"Spark lacks the jar for {name}, and we know of none for Spark {series}. Use Spark 4.1, "
                    "or --engine embedded."
                )
            return (
                f"Spark {spark_version} lacks the jar for {name}. Give spark-submit: --packages {flags}\n"
                "Without spark-submit, write --conf spark.jars.packages= in place of --packages."
            )
    return None
