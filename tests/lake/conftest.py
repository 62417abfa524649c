import os

import pytest

from tests.conftest import light_session
from tests.lake.systems import BOOK, CLEAN, DELTA, HAS_ICEBERG, embedded, iceberg, jars
from tests.servers import KEYS, minio
from truend_spark.rules import book


@pytest.fixture(scope="session")
def endpoint(tmp_path_factory):
    folder = tmp_path_factory.mktemp("minio")
    (folder / "data" / "risk").mkdir(parents=True)
    with minio(folder) as address:
        yield address


@pytest.fixture(scope="session")
def conf(request, tmp_path_factory):
    if HAS_ICEBERG:
        return {"spark.jars": ",".join(jars("iceberg"))} | iceberg(tmp_path_factory.mktemp("lake"))
    if request.config.getoption("markexpr").startswith("engine"):  # It is spared the 650 MB of S3's jars.
        return {"spark.jars": ",".join(jars("delta"))} | DELTA
    sdk = "software.amazon.awssdk.auth.credentials"
    s3 = {
        "endpoint": request.getfixturevalue("endpoint"),
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "aws.credentials.provider": f"{sdk}.EnvironmentVariableCredentialsProvider",
    }
    os.environ.update(KEYS)  # For every JVM that is started from here on.
    return (
        {"spark.jars": ",".join(jars("delta", "s3", "mysql"))}
        | DELTA
        | {f"spark.hadoop.fs.s3a.{key}": value for key, value in s3.items()}
    )


@pytest.fixture(scope="session")
def spark(conf, tmp_path_factory):
    with light_session(tmp_path_factory.mktemp("spark"), conf) as started:
        yield started


@pytest.fixture(scope="session")
def local(tmp_path_factory):
    """A folder with the book as `panel.parquet`, and the embedded engine's `result` for it."""
    folder = tmp_path_factory.mktemp("local")
    BOOK.to_parquet(folder / "panel.parquet")
    embedded("clean", "panel.parquet", *CLEAN, "--output", "result", cwd=folder)
    return folder


@pytest.fixture
def meanwhile(spark, monkeypatch):
    """Have another writer commit this SQL after the run has checked the panel, and before it cleans it."""

    def plan(statement):
        def find(*arguments, original=book.read_tails, **more):
            monkeypatch.setattr(book, "read_tails", original)
            spark.sql(statement).collect()
            return original(*arguments, **more)

        monkeypatch.setattr(book, "read_tails", find)

    return plan
