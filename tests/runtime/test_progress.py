import pytest

from truend_spark.engines.progress import Progress


@pytest.mark.jvm
def test_a_step_describes_its_jobs_and_then_gives_the_description_back(spark, engine):
    step, description = Progress(engine), "spark.job.description"
    with step("counting"):
        assert spark.sparkContext.getLocalProperty(description) == "truend: counting"
    assert (spark.sparkContext.getLocalProperty(description), list(step.seconds)) == (None, ["counting"])
