"""Table in and table out through Spark Connect, with no folder that client and server share."""

import json
import subprocess
import sys

import pytest

from tests.cluster.processes import TRUEND, connect_server, run
from tests.conftest import LIGHT_SQL
from tests.lake.systems import BOOK, CLEAN, assert_same_rows, with_delta

pytestmark = with_delta

CLIENT = """
mount -t tmpfs none own
"$@" clean table:loans {clean} --output own/out --output-table cleaned
"$@" clean table:loans {clean} --output own/out --output-table cleaned --overwrite >second.json
"$@" restore own/out --output own/back --json >back.json
"""


def test_the_rows_stay_in_the_catalog(spark, local, tmp_path):
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("this user cannot have mounts of their own")
    (tmp_path / "own").mkdir()
    with connect_server(
        tmp_path, LIGHT_SQL | {"spark.sql.warehouse.dir": tmp_path / "warehouse"}, sys.executable
    ) as remote:
        load = "from pyspark.sql import SparkSession as S; S.builder.getOrCreate()"
        load += f".read.parquet('{local}/panel.parquet').write.saveAsTable('loans')"
        run(sys.executable, "-c", load, cwd=tmp_path, SPARK_REMOTE=remote)
        script = CLIENT.format(clean=" ".join(map(str, CLEAN)))
        run("unshare", "--mount", "sh", "-ec", script, "sh", *TRUEND, cwd=tmp_path, SPARK_REMOTE=remote)
    second, back = (
        json.loads((tmp_path / name).read_text())["tables"] for name in ("second.json", "back.json")
    )
    tables = {path.name for path in (tmp_path / "warehouse").iterdir()}
    assert tables == {"loans", "cleaned", "cleaned_truend", *second.values(), back["panel"]}
    for table, expected in (("cleaned", "cleaned"), (second["removed"], "removed")):
        assert_same_rows(tmp_path / "warehouse" / table, local / "result" / expected)
    assert_same_rows(tmp_path / "warehouse" / back["panel"], BOOK)
