"""S3, on a MinIO server that the tests start."""

import io
import json
import shutil
import uuid
from contextlib import suppress
from itertools import count

import pandas as pd
import pyarrow as pa
import pytest

from tests.cluster.processes import TRUEND, run
from tests.killing import Killed, killable
from tests.portfolios import small_panel
from tests.servers import KEYS, minio
from truend_spark import SettingsError, TruEndError
from truend_spark.output.replacing import Replacing
from truend_spark.output.uploading import Upload
from truend_spark.storage.s3 import S3Storage

pytestmark = [
    pytest.mark.embedded,
    pytest.mark.skipif(not shutil.which("minio"), reason="MinIO is not installed"),
]

CLEAN = ["--threshold", 200, "--write-off", "write_off", "--json"]


@pytest.fixture(scope="module")
def endpoint(tmp_path_factory):
    with minio(tmp_path_factory.mktemp("minio")) as address:
        yield address


@pytest.fixture
def bucket(endpoint, monkeypatch):
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    for name, value in (KEYS | settings).items():
        monkeypatch.setenv(name, value)
    name = f"bank-{uuid.uuid4().hex[:8]}"
    S3Storage()._client.create_bucket(Bucket=name)
    return f"s3://{name}"


def test_a_panel_goes_from_s3_to_s3_and_back_with_a_profile(bucket, tmp_path, monkeypatch):
    s3 = S3Storage()
    for month, rows in small_panel().groupby("period"):
        s3.replace(
            f"{bucket}/_landing/period={month}/a.csv",
            rows.drop(columns="period").to_csv(index=False).encode(),
            None,
        )
    s3.replace(f"{bucket}/policy.json", b'{"format_version": 1, "threshold": 200}', None)
    (tmp_path / "credentials").write_text(
        "[risk]\n" + "".join(f"{k.lower()} = {v}\n" for k, v in KEYS.items())
    )
    for name in KEYS:
        monkeypatch.delenv(name)
    profile = {
        "cwd": tmp_path,
        "AWS_PROFILE": "risk",
        "AWS_SHARED_CREDENTIALS_FILE": tmp_path / "credentials",
    }
    flags = ["--policy", f"{bucket}/policy.json", *CLEAN[2:], "--output", f"{bucket}/out"]
    summary = json.loads(run(*TRUEND, "clean", f"{bucket}/_landing/", *flags, **profile).stdout)
    assert s3.names(f"{bucket}/out") == [
        "accounts",
        "cleaned",
        "loans",
        "manifest.json",
        "money.csv",
        "months.csv",
        "policy.json",
        "removed",
        "review.csv",
        "settings.toml",
    ]
    assert (summary["counts"]["removed_rows"], len(summary["input"]["snapshot"]["files"])) == (20, 10)
    run(*TRUEND, "restore", f"{bucket}/out", "--output", "again", **profile)
    assert len(pd.read_parquet(tmp_path / "again")) == 400


@pytest.mark.parametrize("folder", ["out", "Credit Risk"])
@pytest.mark.parametrize("kind", ["delta", "iceberg"])
@pytest.mark.once
def test_tables_on_s3(truend, bucket, tmp_path, kind, folder):
    deltalake, out = pytest.importorskip("deltalake"), f"{bucket}/{folder}"
    deltalake.write_deltalake(
        f"{bucket}/in", pa.Table.from_pandas(small_panel()), storage_options={"allow_http": "true"}
    )
    truend("clean", f"{bucket}/in", *CLEAN, "--format", kind, "--output", out)
    assert truend("check", f"{out}/cleaned", "--json").json["rows"] == 380
    truend("restore", out, "--output", tmp_path / "again")
    assert len(pd.read_parquet(tmp_path / "again")) == 400


def test_the_engine_is_given_a_profiles_endpoint_and_a_region(bucket, endpoint, tmp_path, monkeypatch):
    (tmp_path / "config").write_text(f"[default]\nendpoint_url = {endpoint}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    for name in ("AWS_ENDPOINT_URL", "AWS_DEFAULT_REGION"):
        monkeypatch.delenv(name)
    given = S3Storage().variables()
    assert (given["AWS_ENDPOINT_URL"], given["AWS_REGION"], given["AWS_ALLOW_HTTP"]) == (
        endpoint,
        "us-east-1",
        "true",
    )


def test_a_write_whose_reply_is_lost_still_publishes(bucket, tmp_path, monkeypatch):
    s3 = S3Storage()
    put = s3._client.put_object

    def twice(**request):
        if request["Key"].endswith("manifest.json"):
            put(**request)
        return put(**request)

    monkeypatch.setattr(s3._client, "put_object", twice)
    prepared(f"{bucket}/out", "new", tmp_path, s3)()
    assert (versions(s3, f"{bucket}/out"), "_truend" in s3.names(f"{bucket}/out")) == (["new", "new"], False)


Mortal = killable(S3Storage, "upload", "copy", "replace", "delete")


def prepared(folder, version, scratch, s3=None, overwrite=True):
    upload = Upload(
        s3 or S3Storage(), folder, scratch / uuid.uuid4().hex, Replacing(overwrite), ["cleaned", "curve.csv"]
    )
    for name in (f"cleaned/{version}", "curve.csv"):
        upload.write(name, version.encode())

    def publish():
        try:
            upload.publish({"tool": "truend-spark", "format_version": 1})
        finally:
            upload.withdraw()

    return publish


def versions(s3, folder):
    """What a reader who trusts the manifest finds."""
    if not s3.exists(f"{folder}/manifest.json"):
        return None
    place = "/".join(filter(None, [folder, json.load(s3.open(f"{folder}/manifest.json")).get("within")]))
    return [
        s3.open(file.path).read().decode()
        for name in ("cleaned", "curve.csv")
        for file in s3.files(f"{place}/{name}")
    ]


@pytest.mark.parametrize("earlier", [None, ["old", "old"]])
def test_a_kill_at_any_step_leaves_a_whole_result_and_the_rerun_tidies_up(bucket, tmp_path, earlier):
    s3, mortal, seen = S3Storage(), Mortal(), []
    for changes in count():
        folder, mortal.changes = f"{bucket}/{changes}", changes
        if earlier:
            prepared(folder, "old", tmp_path, s3)()
        with suppress(Killed):
            prepared(folder, "new", tmp_path, mortal)()
            break
        seen.append(versions(s3, folder))
        prepared(folder, "next", tmp_path, s3)()
        assert [file.path.removeprefix(folder) for file in s3.files(folder)] == [
            "/cleaned/next",
            "/curve.csv",
            "/manifest.json",
        ]
    assert seen == [earlier] * 3 + [["new", "new"]] * (len(seen) - 3)


@pytest.mark.parametrize("has_earlier", [False, True])
def test_of_two_runs_at_once_one_publishes(bucket, tmp_path, has_earlier):
    if has_earlier:
        prepared(f"{bucket}/out", "old", tmp_path)()
    first, second = (prepared(f"{bucket}/out", name, tmp_path) for name in ("first", "second"))
    second()
    with pytest.raises(TruEndError, match="published nothing"):
        first()
    assert versions(S3Storage(), f"{bucket}/out") == ["second", "second"]
    assert "_truend" not in S3Storage().names(f"{bucket}/out")


def test_nothing_is_replaced_unasked(bucket, tmp_path):
    prepared(f"{bucket}/out", "old", tmp_path)()
    with pytest.raises(SettingsError, match="already holds a result"):
        prepared(f"{bucket}/out", "new", tmp_path, overwrite=False)
    S3Storage().replace(f"{bucket}/out/cleaned/mine", b"", None)
    with pytest.raises(SettingsError, match="did not write"):
        prepared(f"{bucket}/out", "new", tmp_path)
    S3Storage().delete(f"{bucket}/out/cleaned/mine")
    S3Storage().copy(f"{bucket}/out/manifest.json", f"{bucket}/out/curve.csv")
    with pytest.raises(SettingsError, match=r'edited.*"curve\.csv"'):
        prepared(f"{bucket}/out", "new", tmp_path)


@pytest.mark.parametrize("breaks", [2, 5])
def test_a_download_that_breaks_off_is_tried_again(bucket, tmp_path, monkeypatch, breaks):
    from botocore.response import StreamingBody  # Only the embedded engine's environment has it.

    s3, attempts = S3Storage(), count()
    s3.replace(f"{bucket}/in/a.csv", b"1,2,3\n" * 1000, None)

    def cut_short(parsed, **_):
        if next(attempts) < breaks:
            parsed["Body"] = StreamingBody(io.BytesIO(parsed["Body"].read()[:100]), parsed["ContentLength"])

    s3._client.meta.events.register("after-call.s3.GetObject", cut_short)
    monkeypatch.setattr("truend_spark.storage.s3._FIRST_PAUSE", 0)
    monkeypatch.setattr("truend_spark.storage.s3._PART", 4000)
    if breaks == 2:
        s3.download(s3.files(f"{bucket}/in"), f"{bucket}/in", tmp_path)
        assert (tmp_path / "a.csv").read_bytes() == b"1,2,3\n" * 1000
    else:
        with pytest.raises(TruEndError, match=r"broke off 5 times.*\nCheck the network"):
            s3.download(s3.files(f"{bucket}/in"), f"{bucket}/in", tmp_path)
