"""Both engines must give the same rows, the same types and the same refusals, and restore each other's
results.
"""

import json

import pyarrow.parquet as pq
import pytest

from tests.cluster import differential
from tests.cluster.processes import assert_same_policy, run
from tests.conftest import ROOT

pytestmark = [pytest.mark.cluster, pytest.mark.jvm]


def rows_of(path):
    table = pq.read_table(path)
    return [(field.name, field.type) for field in table.schema], sorted(map(str, table.to_pylist()))


def test_the_engines_agree(spark, tmp_path):
    cases = differential.write_cases(tmp_path)
    (tmp_path / "cases.json").write_text(json.dumps(cases))
    differential.clean_all(tmp_path, "spark")
    run(ROOT / ".venv" / "bin" / "python", "-m", "tests.cluster.differential", tmp_path, cwd=ROOT)
    differential.restore_all(tmp_path, "spark", "embedded")

    refused = []
    for name, flags in cases.items():
        one, other = (
            json.loads((tmp_path / f"{engine}-{name}.json").read_text()) for engine in ("spark", "embedded")
        )
        if "error" in one:
            assert one == other
            refused.append(name)
            continue
        assert (one["engine"]["name"], other["engine"]["name"]) == ("spark", "embedded")
        assert (one["counts"], one["warnings"]) == (other["counts"], other["warnings"])
        assert_same_policy(one["policy"], other["policy"])
        assert one["counts"]["removed_rows"] > 0
        for part in [
            "accounts",
            "loans",
            *["removed"] * ("csv" not in flags),
            *["cleaned"] * ({"csv", "book"}.isdisjoint(flags)),
        ]:
            assert rows_of(tmp_path / "spark" / name / part) == rows_of(tmp_path / "embedded" / name / part)
        restored = [rows_of(tmp_path / f"restored-by-{engine}" / name) for engine in ("spark", "embedded")]
        assert restored[0] == restored[1]
        assert name.endswith("csv") or restored[0][1] == rows_of(tmp_path / name)[1]
    assert refused == ["2.csv", "ragged.csv"]
