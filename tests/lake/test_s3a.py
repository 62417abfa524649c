"""S3 through hadoop-aws, on MinIO."""

import json
import uuid
from contextlib import suppress
from itertools import count

import pytest

from tests.killing import Killed, killable
from tests.lake.systems import BOOK, CLEAN, assert_same_rows, embedded, with_delta
from tests.servers import KEYS
from truend_spark import TruEndError
from truend_spark.output.replacing import Replacing
from truend_spark.output.uploading import Upload
from truend_spark.storage.hadoop import S3AStorage

pytestmark = with_delta


@pytest.fixture
def folder():
    return f"s3a://risk/{uuid.uuid4().hex[:8]}"


def test_input_output_settings_and_policy(spark, engine, truend, local, folder, endpoint, tmp_path):
    s3 = engine.files.storage(folder)
    spark.createDataFrame(BOOK).write.parquet(f"{folder}/panel")
    s3.write(f"{folder}/settings.toml", b'[columns]\nwrite_off = "write_off"\nreceipt = "receipt"\n')
    s3.write(f"{folder}/policy.json", (local / "result" / "policy.json").read_bytes())
    command = [
        "clean",
        f"{folder}/panel",
        "--config",
        f"{folder}/settings.toml",
        "--policy",
        f"{folder}/policy.json",
    ]
    manifest = truend(*command, "--output", f"{folder}/out", "--json").json
    assert {file.path.removeprefix(f"{folder}/out/") for file in s3.files(f"{folder}/out")} == {
        *manifest["files"],
        "manifest.json",
    }
    assert_same_rows(spark.read.parquet(f"{folder}/out/cleaned"), local / "result" / "cleaned")
    assert "already holds" in truend(*command, "--output", f"{folder}/out", status=2).err

    access = KEYS | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    plain = folder.replace("s3a:", "s3:")
    embedded("restore", f"{plain}/out", "--output", "back", cwd=tmp_path, **access)
    assert_same_rows(tmp_path / "back", BOOK)
    embedded(
        "clean", f"{plain}/panel", *CLEAN, "--output", f"{plain}/out", "--overwrite", cwd=tmp_path, **access
    )
    truend("restore", f"{folder}/out", "--output", f"{folder}/back")
    assert_same_rows(spark.read.parquet(f"{folder}/back"), BOOK)


Mortal = killable(S3AStorage, "copy", "replace", "delete")


def prepared(s3, folder, version):
    upload = Upload(s3, folder, None, Replacing(True), ["cleaned", "curve.csv"])
    for name in (f"cleaned/{version}", "curve.csv"):
        upload.write(name, version.encode())
    return lambda: upload.publish({"tool": "truend-spark", "format_version": 1})


def versions(s3, folder):
    """What a reader who trusts the manifest finds."""
    with s3.open(f"{folder}/manifest.json") as file:
        place = "/".join(filter(None, [folder, json.load(file).get("within")]))
    return {
        s3.open(file.path).read().decode()
        for name in ("cleaned", "curve.csv")
        for file in s3.files(f"{place}/{name}")
    }


def test_a_kill_at_any_step_leaves_a_whole_result_and_the_rerun_tidies_up(spark, folder):
    s3, mortal, seen = S3AStorage(spark, folder), Mortal(spark, folder), []
    for changes in count():
        prepared(s3, folder, "old")()
        assert [file.path.removeprefix(folder) for file in s3.files(folder)] == [
            "/cleaned/old",
            "/curve.csv",
            "/manifest.json",
        ]
        publish, mortal.changes = prepared(mortal, folder, "new"), changes
        with suppress(Killed):
            publish()
            break
        seen.append(versions(s3, folder))
        mortal.changes = 1000
    assert seen == [{"old"}] + [{"new"}] * (len(seen) - 1)
    assert len(seen) > 5


def test_of_two_runs_at_once_one_publishes(spark, folder):
    s3 = S3AStorage(spark, folder)
    for turn in ("into an empty folder", "over a result"):
        first, second = (prepared(s3, folder, name) for name in ("first", turn))
        second()
        with pytest.raises(TruEndError, match="published nothing"):
            first()
        assert versions(s3, folder) == {turn}
