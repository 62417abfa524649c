"""The jar that an error of Spark's points to, and the flags that add it."""

import re

_DELTA = {
    "3.5": "io.delta:delta-spark_2.12:3.3.3",
    "4.0": "io.delta:delta-spark_2.13:4.0.1",
    "4.1": "io.delta:delta-spark_4.1_2.13:4.4.1",
    "4.2": "io.delta:delta-spark_4.2_2.13:4.4.1",
    "4.3": "io.delta:delta-spark_4.3_2.13:4.5.0",
}
_ICEBERG = {
    series: f"org.apache.iceberg:iceberg-spark-runtime-{series}_{scala}:1.12.0"
    for series, scala in (("3.5", "2.12"), ("4.0", "2.13"), ("4.1", "2.13"))
}
_DELTA_SETTINGS = (
    " --conf spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension"
    " --conf spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog"
)
_NOT_FOUND = r"(?i)(?:Class_?Not_?Found|Failed to find|Cannot find catalog plugin|No FileSystem for)[^\n]*"
_NOT_SET_UP = "DELTA_CONFIGURE_SPARK_SESSION"


def is_missing(said: str) -> bool:
    return _NOT_SET_UP in said or bool(re.search(_NOT_FOUND, said))


def remedy(said: str, spark_version: str, hadoop_version: str) -> str | None:
    if _NOT_SET_UP in said:
        return f"Delta's jar is there, but Spark must also be started with:{_DELTA_SETTINGS}"
    series = ".".join(spark_version.split(".")[:2])
    jars = (
        ("Delta", r"(?:: |io\.|sql\.)delta", series in _DELTA and _DELTA[series] + _DELTA_SETTINGS),
        ("Iceberg", r"(?:: |apache\.)iceberg", _ICEBERG.get(series)),
        ("S3", r'S3AFileSystem|"s3a"', f"org.apache.hadoop:hadoop-aws:{hadoop_version}"),
        ("MySQL", r"com\.mysql", "com.mysql:mysql-connector-j:26.10.0"),
        ("MariaDB", r"org\.mariadb", "org.mariadb.jdbc:mariadb-java-client:3.5.3"),
        ("PostgreSQL", r"org\.postgresql", "org.postgresql:postgresql:42.7.7"),
    )
    for name, sign, flags in jars:
        if re.search(f"{_NOT_FOUND}(?:{sign})", said):
            lacks = f"Spark {spark_version} lacks the jar for {name}"
            return (
                f"{lacks}. Give spark-submit: --packages {flags}\n"
                "Without spark-submit, write --conf spark.jars.packages= in place of --packages."
                if flags
                else f"{lacks}, and we know of none for it. Use Spark 4.1, or --engine embedded."
            )
    return None
