import pytest

from truend_spark.sources.text.trailers import check_count


@pytest.mark.parametrize(
    ("line", "rows"),
    [
        ("TRL20240131000000500", 500),
        ("TRL20240131101530000000500", 500),
        ("TRL00000050020240131", 500),
        ("TRL|20240131|101530|500", 500),
        ("TRL|1,234", 1234),
        ("TRL;1.234", 1234),
        ('TRL,"1,234"', 1234),
        ("TRL,1,234", 234),
        ("Total records: 1,234,567", 1_234_567),
        ("TRL|500|1,234.56", 500),
        ("RECORD COUNT:500", 500),
    ],
)
def test_a_trailer_passes_with_its_count_and_stops_the_run_with_another(line, rows):
    assert check_count("f", [line], rows, 1) is None
    found = check_count("f", [line], rows - 7, 1)
    assert (found.stops, f"its trailer counts {rows:,}" in found.message) == (True, True)


@pytest.mark.parametrize(
    "line", ["TRL|20240131|101530", "TRL20240131101530", "TRL|2024-01-31 10:15:30", "EOF"]
)
def test_a_date_and_a_time_count_nothing(line):
    assert check_count("f", [line], 439, 1) is None


@pytest.mark.parametrize("line", ["TRL|20240131|000500", "TRL20240131000000500000012345678"])
def test_a_number_that_may_be_a_count_gets_a_warning(line):
    found = check_count("f", [line], 439, 1)
    assert (found.stops, "not clear what its trailer counts" in found.message) == (False, True)
