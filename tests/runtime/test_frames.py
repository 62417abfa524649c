import pytest

from truend_spark.config import Spark
from truend_spark.runtime.frames import Workspace


@pytest.mark.parametrize(("accounts", "join"), [(1_000, "BroadcastHashJoin"), (100_000_000, "SortMergeJoin")])
def test_an_account_table_is_broadcast_only_while_it_fits(spark, capsys, accounts, join):
    table = Workspace(spark, Spark()).per_account(spark.range(5), accounts, id_bytes=10)
    spark.range(9).join(table, "id").explain()
    assert join in capsys.readouterr().out
