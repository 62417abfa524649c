import pytest


@pytest.mark.jvm
def test_a_step_describes_its_jobs_and_then_gives_the_description_back(spark, engine):
    description = "spark.job.description"
    with engine.step("counting"):
        assert spark.sparkContext.getLocalProperty(description) == "truend: counting"
    assert (spark.sparkContext.getLocalProperty(description), list(engine.seconds)) == (None, ["counting"])
