"""Random text for our own parsers. It is read, or refused with a message: nothing else may happen.

Set TRUEND_TEST_FUZZ_SECONDS to go on for that long with each.
"""

import io
import os
import random
import time
from contextlib import suppress
from itertools import count, takewhile

import pyarrow as pa
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark import DataError, SettingsError
from truend_spark.panel.parse.number_styles import decimal_marks
from truend_spark.panel.parse.period_formats import FORMATS, guess_format, month_of, restore_last_zeros
from truend_spark.panel.parse.values import may_be_amount, parse_amount, readable
from truend_spark.settings import Input
from truend_spark.sources.text.layout import sniff

AMOUNTS = [
    *"0123456789,.-+()' eER$%",
    "\xa0",
    "\u2212",
    "\u0663",
    "CR",
    "DR",
    "1,234",
    "e308",
    "NaN",
    "9" * 40,
    "\0",
]
PERIODS = [*"0123456789-/._ QMT", "2012", "12", "31", "02", "9999", "0000", "Jan", "sept", "\u0663", "9" * 30]
LINES = [
    *',;\t|"\n\n\n\r a1',
    "id",
    "month",
    "balance",
    "2012-01",
    "sep=",
    "HDR",
    "\ufeff",
    "é",
    "\0",
    "x" * 3000,
]


def draws(quick):
    deadline = time.monotonic() + float(os.environ.get("TRUEND_TEST_FUZZ_SECONDS", 0))
    return map(random.Random, takewhile(lambda seed: seed < quick or time.monotonic() < deadline, count()))


def text(draw, parts, most):
    return "".join(draw.choices(parts, k=draw.randint(0, most)))


def test_layouts():
    read = 0
    for draw in draws(2_000):
        encoding = draw.choice(["utf-8", "utf-8", "utf-16", "utf-16-be", "cp1252"])
        content = (draw.choice(["", "a,b,c\n1,2,3\n"]) + text(draw, LINES, 60)).encode(encoding, "replace")
        content = content[: draw.choice([None, -1])] if draw.random() < 0.9 else draw.randbytes(40)
        settings = Input(
            skip_rows=draw.choice([None, None, 0, 2]), header=draw.choice([None, None, True, False])
        )
        with suppress(DataError, SettingsError):
            heading = sniff(io.BytesIO(content), draw.choice(["a.csv", "2012-01.csv"]), settings).heading
            read += 1
            assert len(heading.names()) == heading.width
    assert read > 200


def test_periods():
    read = 0
    for draw in draws(1_000):
        texts = restore_last_zeros([text(draw, PERIODS, 5) for _ in range(draw.randint(1, 5))])
        with suppress(DataError):
            for period_format in (guess_format(texts, "month"), draw.choice(FORMATS), "sas", "excel"):
                months = [month for each in texts if (month := month_of(each, period_format)) is not None]
                assert all(abs(month) < 2**31 for month in months)
                read += len(months)
    assert read > 200


def test_amounts(engine):
    for draw in draws(1):
        texts = [text(draw, AMOUNTS, 7) for _ in range(5_000)]
        rows = engine.datasets.read_arrow(pa.table({"c0": texts})).frame
        with suppress(DataError):
            few = rows.limit(draw.randint(1, 20)), {"c0": "balance"}, Input()
            decimal_marks(engine, *few)
        marks = (readable(parse_amount(F.col("c0"), T.StringType(), mark, Input())) for mark in ".,")
        amounts = rows.select("c0", *(each.alias(f"a{at}") for at, each in enumerate(marks)))
        assert amounts.where(F.coalesce("a0", "a1").isNotNull() & ~may_be_amount(F.col("c0"))).collect() == []
        found = amounts.collect()
        assert all(value is None or abs(value) < float("inf") for row in found for value in row[1:])
        plain = [row for row in found if row.c0.isascii() and row.c0.isdigit()]
        assert plain
        assert all(row.a0 == row.a1 == float(row.c0) for row in plain)
