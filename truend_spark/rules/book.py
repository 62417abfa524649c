"""A panel with the tables that come before any policy: by account, by month, the tails and the amounts."""

from collections.abc import Collection
from functools import cached_property, partial
from typing import Any

import pandas as pd
from pyspark.sql import Column
from pyspark.sql import functions as F

from truend_spark.habits import Reading
from truend_spark.panel.canonical import NO_SEGMENT, Panel
from truend_spark.panel.event_amounts import with_event_amounts
from truend_spark.panel.ledger import Ledger, survey
from truend_spark.panel.months import by_month, by_period, month_queries
from truend_spark.panel.outcomes import outcome_facts
from truend_spark.panel.prices import load_prices
from truend_spark.panel.reading import amount
from truend_spark.panel.totals import without_totals
from truend_spark.rules.amounts.readings import GUESS, in_words, learn_readings
from truend_spark.rules.controls import is_small, nominal, require_controls, with_controls
from truend_spark.rules.dormancy import candidates
from truend_spark.rules.grid import ABOVE_THE_TOP, Grid, configured_grid, derived_grid, require_few_segments
from truend_spark.rules.policy import Policy, grid_of
from truend_spark.rules.tails import Tails, accounts_with_amounts, read_tails
from truend_spark.runtime.expressions import filtered

REMOVING = ("run", "clean", "impact")
"""The commands that remove rows, and so must know which accounts are in scope."""
_FIRST_ROWS = 1_000_000
_CHECKSUM = "sum(digest)"


class Book:
    """Making one takes the passes by account and by month. The other tables are built when first asked for.

    The `command` decides how much is read. `given` is the user's policy, if there is one, and `expected`
    are the aggregates that checks will ask of the accounts.
    """

    def __init__(
        self, panel: Panel, command: str = "", given: Policy | None = None, expected: Collection[str] = ()
    ) -> None:
        require_controls(panel.config)
        self.command, self.given, self.engine = command, given, panel.engine
        self.prices = load_prices(self.engine, panel.config, given.price_index if given else None)
        # Only a pass shows that a flag holds amounts, or that some rows are totals. It is then made again.
        mended: Panel | None = panel
        while mended:
            self.panel, self.config = mended, mended.config
            self.rows = with_controls(mended.rows, self.config.method, self.prices)
            self.grid = grid_of(given) if given else self._searched_grid()
            self.periods = by_period(mended)
            """The totals by month. They also have each period's text."""
            if command in REMOVING and mended.has_text_periods:
                self.periods = self.engine.keep(self.periods)
            self.ledger, tables = self._survey(expected)
            mended = _mend_panel(self.ledger)
        self.totals = self.ledger.totals
        self.accounts = self.totals.accounts - self.totals.invalid_accounts
        """The number of valid accounts."""
        self.months = pd.DataFrame() if _is_unusable(self.ledger) else by_month(self.panel, *tables)
        """The book by month. It is empty if invalid accounts stop the run."""

    @cached_property
    def tails(self) -> Tails:
        """The rows that this command's rules need, with the samples."""
        given, method, is_segmented = self.given, self.config.method, self.panel.has("segment")
        measured: Column | None = F.lit(True)
        if self.command == "check" or (given and (given.dormancy or self.command == "explain")):
            measured = None
        elif given and not is_segmented:
            measured = F.col("months_after_anchor") > given.min_length
        whole = None
        if method.rule == "dormancy" and self.command not in ("check", "explain", "sensitivity"):
            whole = candidates.may_have_tail(self.config, self.grid, is_segmented)
        elif self.command in (*REMOVING, "explain") or (method.rule == "dormancy" and measured is not None):
            whole = F.lit(False)  # The sample alone gives the limits, and a second opinion on a threshold.
        with self.engine.step("reading the tails"):
            return read_tails(self.ledger, measured, whole, with_samples=True)

    @cached_property
    def readings(self) -> dict[int, Reading]:
        """How each summed column keeps its amounts, by its position."""
        if not self.panel.roles.summed or self.months.empty:
            return {}
        tails = self.tails
        with self.engine.step("testing the amounts against the balances"):
            return learn_readings(tails, self.given)

    @property
    def guesses(self) -> dict[str, Any]:
        """All that was worked out and not set, by the key of the setting that would decide it."""
        learned = {at: each for at, each in self.readings.items() if not each.stated_by}
        return self.panel.guesses | ({GUESS: in_words(self.panel, learned)} if learned else {})

    @property
    def checksum(self) -> int:
        """The `Panel.digest` of the first pass. Only a patch and an input that is not pinned have one."""
        return int(self.ledger.aggregator.values({"checksum": _CHECKSUM})["checksum"])

    def total_of(self, at: int) -> float:
        """Return the sum of an amount column over the whole input, each month once."""
        return float(self.ledger.aggregator.values({"total": f"sum({amount(at)})"})["total"] or 0)

    def _survey(self, expected: Collection[str]) -> tuple[Ledger, list[pd.DataFrame]]:
        """An account's anchor is its last row that is small at no threshold. No tail reaches past it."""
        panel, method, grid = self.panel, self.config.method, self.grid
        widest = F.lit(grid.thresholds[-1]), F.lit(max(grid.ratio_thresholds, default=None))
        facts = outcome_facts(panel) | (
            _for_loans(panel) | _as_written(panel) if self.command in REMOVING else {}
        )
        facts |= candidates.ledger_facts(panel, nominal(method)) if method.rule == "dormancy" else {}
        wanted = [*expected, *accounts_with_amounts(panel).values()]
        wanted += [f"sum({amount(at)})" for at in panel.roles.summed]
        if self.config.output.patch or not panel.source.snapshot:
            facts["digest"] = panel.digest()
            wanted.append(_CHECKSUM)
        months = partial(month_queries, self.periods)
        return survey(panel, self.rows, ~is_small(method, *widest), facts, wanted, months)

    def _searched_grid(self) -> Grid:
        panel, method = self.panel, self.config.method
        facts = {"peak": F.max("value")}
        if panel.has("segment"):
            # The first rows give away a column of ids, before any pass. The exact count comes with the curve.
            require_few_segments(panel.rows.select("segment").limit(_FIRST_ROWS).distinct().count() // 2)
            last_known = F.max_by("segment", F.when(F.col("segment").isNotNull(), F.col("month")))
            facts["segment"] = F.coalesce(last_known, F.lit(NO_SEGMENT))
        grid = configured_grid(method)
        if method.thresholds == "auto":
            ledger, _ = survey(panel, self.rows, F.lit(True), facts)
            # Any grid will do to report the invalid accounts.
            grid = grid if _is_unusable(ledger) else derived_grid(ledger.valid, method)
        if self.command == "run":
            return grid.measuring(multiple * grid.searched_by(None)[-1] for multiple in ABOVE_THE_TOP)
        upper_ends = self.config.sensitivity.upper_ends if self.command == "sensitivity" else None
        return grid.measuring(upper_ends or ())


def _mend_panel(ledger: Ledger) -> Panel | None:
    """Return the panel as it should have been read, if its first pass shows a misreading."""
    if ledger.totals.invalid_accounts and (panel := with_event_amounts(ledger)):
        return panel
    return without_totals(ledger.panel) if _is_unusable(ledger) or ledger.totals.named_total else None


def _is_unusable(ledger: Ledger) -> bool:
    invalid, on_invalid = ledger.totals.invalid_accounts, ledger.panel.config.input.on_invalid
    is_hopeless = invalid == ledger.totals.accounts or ledger.totals.has_ids_once
    return invalid > 0 and (on_invalid == "fail" or is_hopeless)


def _for_loans(panel: Panel) -> dict[str, Column]:
    """Return the aggregates of one account that only `loans/` and the spells need."""
    return {
        "most_owed": F.max("balance"),
        "last_owing": filtered("max(month)", "balance > 0"),
        "entry_age": F.min_by("age", "month") if panel.has("age") else F.max(F.lit(1.0)),
    }


def _as_written(panel: Panel) -> dict[str, Column]:
    """Return aggregates for an account's first and last period and its id, just as the input has them."""
    # An aggregate of text makes Spark sort all rows. So `loans/` looks the text up by its hash.
    period = F.xxhash64(panel.raw("period")) if panel.has_text_periods else panel.raw("period")
    if panel.has_dates:
        found = {"first_period": F.min(period), "last_period": F.max(period)}
    else:
        found = {"first_period": F.min_by(period, "month"), "last_period": F.max_by(period, "month")}
    # Only in text is an id trimmed.
    return found | ({"last_id": F.max_by(panel.raw("account"), "month")} if panel.source.is_text else {})
