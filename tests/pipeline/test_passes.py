"""How often each command reads its input. An extra pass is a slower job, and fails here."""

import pytest

from tests.portfolios import small_panel
from truend_spark import example_panel


@pytest.mark.engine
@pytest.mark.parametrize(
    ("arguments", "passes"),
    [
        (["optimise"], 3),
        (["sensitivity"], 3),
        (["stability", "--sample", 20, "--runs", 2], 3),
        (["clean", "--threshold", 200, "--write-off", "write_off"], 5),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else None,
)
@pytest.mark.jvm
def test_passes_over_the_input(spark, truend, tmp_path, arguments, passes):
    rows = spark.sparkContext.accumulator(0)

    def counting(batches):
        for batch in batches:
            rows.add(len(batch))
            yield batch

    panel = spark.createDataFrame(small_panel())
    panel.mapInArrow(counting, panel.schema).createOrReplaceTempView("counted")
    truend(arguments[0], "table:counted", "--output", tmp_path, *arguments[1:])
    # A view cannot be pinned, so one more pass makes sure that it has not changed.
    assert rows.value == (passes + 1) * len(small_panel())


@pytest.mark.embedded
@pytest.mark.parametrize(
    ("how", "counts"), [("--rule=threshold", (18, 6)), ("--rule=dormancy", (18, 6)), ("--patch", (19, 5))]
)
def test_the_queries_and_passes_of_a_run_with_its_report(spark, truend, tmp_path, monkeypatch, how, counts):
    def recording(request, *more, execute=spark.client._execute_and_fetch_as_iterator, **named):
        plans.append(request.SerializeToString())
        return execute(request, *more, **named)

    plans, flags = [], ["--write-off", "write_off", "--settlement", "settlement", "--receipt", "receipt"]
    panel = example_panel().astype({"period": "date32[pyarrow]", "true_end": "date32[pyarrow]"})
    panel.to_parquet(tmp_path / "the-input.parquet")
    monkeypatch.setattr(spark.client, "_execute_and_fetch_as_iterator", recording)
    truend("run", tmp_path / "the-input.parquet", *flags, how, "--output", tmp_path / "out")
    assert (len(plans), sum(b"the-input" in plan for plan in plans)) == counts
