"""A panel that has been checked and made ready for measuring. This is the first pass over the input."""

from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.checks.breaks import Break, find_breaks
from truend_spark.checks.invalid import Findings, assess, assess_sign
from truend_spark.config import Config
from truend_spark.engines.base import Engine
from truend_spark.panel.canonical import NO_SEGMENT, Panel
from truend_spark.panel.event_amounts import with_event_amounts
from truend_spark.panel.ledger import Ledger, survey
from truend_spark.panel.months import by_month
from truend_spark.panel.prices import PriceIndex
from truend_spark.panel.totals import without_totals
from truend_spark.rules.controls import is_small, nominal, require_controls, with_controls
from truend_spark.rules.grid import Grid, configured_grid, derived_grid, require_few_segments

_FIRST_ROWS = 1_000_000


@dataclass(frozen=True)
class CheckedPanel:
    engine: Engine
    panel: Panel
    rows: DataFrame
    """The panel's rows with the controls."""
    ledger: Ledger
    """Its anchor is an account's last row that is small at no threshold: no TZB period reaches past it."""
    grid: Grid
    prices: PriceIndex | None
    months: pd.DataFrame
    """The book by month. It is empty if invalid accounts stop the run."""
    breaks: tuple[Break, ...]
    findings: Findings
    """With a problem among them, the portfolio must not be measured."""

    @property
    def config(self) -> Config:
        return self.panel.config

    @property
    def accounts(self) -> int:
        """The number of valid accounts."""
        return self.ledger.totals.accounts - self.ledger.totals.invalid_accounts

    def such_as(self, account: object) -> str:
        """Name an account as the example in a warning, unless ids are masked."""
        return "" if self.config.output.mask_ids else f", such as account {account}"

    def joinable(self, table: DataFrame, accounts: int) -> DataFrame:
        """A table with a row per account, made ready to join with the rows."""
        return self.engine.per_account(table, accounts, self.ledger.totals.id_bytes)


def prepare(
    engine: Engine,
    panel: Panel,
    prices: PriceIndex | None,
    grid: Grid | None = None,
    also: tuple[float, ...] = (),
    multiples: tuple[float, ...] = (),
) -> CheckedPanel:
    """Without a `grid`, the settings decide it.

    `also` are thresholds to measure beside those searched, and so are these `multiples` of the grid's top.
    """
    method, asked = panel.config.method, (grid, also, multiples)
    require_controls(panel.config)
    rows = with_controls(panel.rows, method, prices)
    if panel.has("segment") and not grid:
        # The first rows give away a column of ids, before any pass. The exact count comes with the curve.
        first = panel.rows.select("segment").limit(_FIRST_ROWS)
        require_few_segments(first.distinct().count() // 2)
    grid = grid or (_derived(engine, panel, rows) if method.thresholds == "auto" else configured_grid(method))
    also += tuple(multiple * grid.searched_by(None)[-1] for multiple in multiples)
    if also:
        measured = tuple(sorted({*grid.thresholds, *also}))
        grid = Grid(measured, grid.ratio_thresholds, {None: grid.thresholds, **grid.own})
    widest = F.lit(grid.thresholds[-1]), F.lit(max(grid.ratio_thresholds, default=None))
    size = F.abs(nominal(method))
    largest = F.greatest(size, F.col("receipt")) if panel.has("receipt") else size
    sizes = (
        {"least": F.min(F.when(size > 0, size)), "peak": F.max(largest)} if method.rule == "dormancy" else {}
    )
    sizes |= {} if panel.source.snapshot else {"digest": panel.digest()}
    ledger = survey(engine, panel, rows, ~is_small(method, *widest), **sizes)
    totals = ledger.totals
    if totals.invalid_accounts and (reread := with_event_amounts(panel, ledger)):
        return prepare(engine, reread, prices, *asked)
    would_stop = totals.invalid_accounts > 0 and (
        panel.config.input.on_invalid == "fail" or totals.invalid_accounts == totals.accounts
    )
    if (would_stop or totals.named_total) and (rest := without_totals(panel)):
        return prepare(engine, rest, prices, *asked)
    months = pd.DataFrame() if would_stop else by_month(panel, ledger)
    breaks = () if would_stop else tuple(find_breaks(panel, ledger, months))
    findings = assess(panel, ledger, breaks)
    # Under these, the sign makes no difference to what is removed.
    if not (method.rule == "threshold" and (method.small_negatives or grid.thresholds == (0,))):
        findings = findings.plus(assess_sign(panel, ledger))
    if prices and not findings.problems:
        prices.require_cover(rows, ledger.totals.first_month, ledger.totals.last_month, panel.is_calendar)
    return CheckedPanel(engine, panel, rows, ledger, grid, prices, months, breaks, findings)


def _derived(engine: Engine, panel: Panel, rows: DataFrame) -> Grid:
    facts = {"peak": F.max("value")} | (
        {
            "segment": F.coalesce(
                F.max_by("segment", F.when(F.col("segment").isNotNull(), F.col("month"))), F.lit(NO_SEGMENT)
            )
        }
        if panel.has("segment")
        else {}
    )
    ledger = survey(engine, panel, rows, F.lit(True), **facts)
    if assess(panel, ledger).plus(assess_sign(panel, ledger)).problems:
        return configured_grid(panel.config.method)  # Any grid will do to report them.
    return derived_grid(ledger.valid, panel.config.method)
