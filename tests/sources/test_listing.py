import pytest

from truend_spark import DataError, SettingsError
from truend_spark.sources.listing import format_of, list_input
from truend_spark.storage import LocalStorage


def listed(folder, names, pattern="", content=b"x"):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return list_input(LocalStorage(), f"{folder}/{pattern}")


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [("", ["a.csv", "b.csv", "deep/er/c.csv"]), ("*.csv", ["a.csv", "b.csv"]), ("{a,z}.csv", ["a.csv"])],
)
def test_folders_and_patterns(tmp_path, pattern, expected):
    names = ["a.csv", "b.csv", "deep/er/c.csv", "_SUCCESS", ".a.csv.crc", "~$lock.csv", "_temporary/d.csv"]
    assert [f.path for f in listed(tmp_path, names, pattern).files] == [f"{tmp_path}/{n}" for n in expected]


@pytest.mark.parametrize(
    ("names", "content", "kind"),
    [
        (["a.CSV", "b.tsv.gz"], b"x", "csv"),
        (["part-0"], b"PAR1", "parquet"),
        (["000000_0"], b"ORC\n", "orc"),
        (["a.parquet", "_delta_log/0.json"], b"x", "delta"),
        (["data/a.parquet", "metadata/v1.metadata.json"], b"x", "iceberg"),
    ],
)
def test_the_format_is_detected(tmp_path, names, content, kind):
    assert format_of(LocalStorage(), listed(tmp_path, names, content=content)) == kind


@pytest.mark.parametrize(
    ("names", "pattern", "error", "message"),
    [
        ([], "absent.csv", SettingsError, "no file or folder"),
        (["_SUCCESS"], "", DataError, "is empty"),
        (["a.csv", "b.parquet"], "", DataError, "different kinds"),
        (["manifest.json", "cleaned/a.parquet"], "", SettingsError, "holds a result"),
        (["a.parquet", "_truend/run-1/claim"], "", DataError, "has not finished"),
    ],
)
def test_what_is_no_panel_is_refused(tmp_path, names, pattern, error, message):
    with pytest.raises(error, match=message):
        format_of(LocalStorage(), listed(tmp_path, names, pattern))
