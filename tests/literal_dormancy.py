"""The dormancy rule as docs/dormancy.md words it, a row at a time. It shares no code with the package.

A loan is a list of rows in period order. An unknown amount is NaN, with which every comparison fails.
"""

from functools import cache
from itertools import pairwise
from math import isnan, nan


def at_most(value, limit):
    return value <= limit + 1e-9 * abs(limit)


class Loan:
    def __init__(self, rows, limits):
        self.rows, self.limits = rows, limits
        self.written_off = any(row.get("write_off") for row in rows)
        self.has_activity = any("active" in row for row in rows)
        for name in ("paid", "peak", "grew", "fall", "has_receipts"):  # Each is asked for many times.
            setattr(self, name, cache(getattr(self, name)))

    def balance(self, t):
        return (
            nan if not 0 <= t < len(self.rows) or self.rows[t]["balance"] is None else self.rows[t]["balance"]
        )

    def months(self, t):
        return self.rows[t]["month"] - self.rows[t - 1]["month"] if 0 < t < len(self.rows) else 1

    def fall(self, t):
        """In a month."""
        return (self.balance(t - 1) - self.balance(t)) / self.months(t)

    def paid(self, t):
        to_come = sum(row.get("receipt") or 0 for row in self.rows[t:])
        are_proceeds = self.written_off and to_come > (1.2 + 1e-9) * abs(self.balance(t - 1))
        return 0 if are_proceeds else self.rows[t].get("receipt") or 0

    def has_receipts(self, t):
        return any(self.paid(s) > 0 for s in range(t + 1))

    def peak(self, t):
        sizes = [self.paid(s) for s in range(t + 1)] + [abs(self.balance(s)) for s in range(t + 1)]
        return max(size for size in sizes if not isnan(size))

    def is_large(self, amount, t):
        return not at_most(amount, max(self.peak(t) / 4, self.limits["residue"]))

    def explained(self, t):
        """The change that interest and fees explain."""

        def repeats(s):
            return self.fall(s) < 0 and at_most(abs(self.fall(s) - self.fall(s - 1)), -0.2 * self.fall(s))

        shares = [0.001, 0.02 * (repeats(t) or repeats(t + 1)), self.limits["immaterial"] * self.has_activity]
        fee = max(self.limits["fee"], max(shares) * self.peak(t))
        return (self.limits["accrual"] * abs(self.balance(t - 1)) + fee) * self.months(t)

    def grew(self, t):
        before, now = self.balance(t - 1), self.balance(t)
        if isnan(before + now) or not at_most(max(now, 0) - max(before, 0), self.explained(t)):
            return True
        flows_tell = self.has_receipts(t) and self.has_activity
        in_credit = (before < 0 and not flows_tell) or self.is_large(-now, t)
        return in_credit and now != 0 and not at_most(abs(now - before), self.explained(t))

    def repaid(self, t):
        def restarts(s):
            return s == 0 or self.grew(s) or self.is_large(abs(self.balance(s - 1)), s)

        since = t - 1
        while not (self.is_large(abs(self.balance(t - 1)), t) or restarts(since)):
            since -= 1
        lowest = min(max(0, self.balance(s)) for s in range(since, t))
        wobble = self.limits["accrual"] * lowest * self.months(t) + 0.001 * self.peak(t)
        return not at_most(lowest - max(self.balance(t), 0), min(wobble, 0.1 * lowest * self.months(t)))

    def shows_life(self, t):
        if t == 0 or self.paid(t) != 0 or self.rows[t].get("active") or self.grew(t):
            return True
        return self.repaid(t) and self.balance(t) > 0 and not self.has_receipts(t)

    def is_event(self, t):
        if self.shows_life(t) or self.repaid(t):
            return True
        before, now = self.balance(t - 1), self.balance(t)
        return before < 0 and (now == 0 or not at_most(now - before, self.explained(t)))

    def is_immaterial(self, t, slept, paused):
        size, peak = abs(self.balance(t)), self.peak(t)
        if size == 0:
            return not (peak == 0 and self.rows[t].get("age", 7) <= 6)
        falls = [self.fall(t - back) for back in range(1, 7)]
        is_level = falls[0] > 0 and at_most(abs(falls[0] - falls[1]), 0.05 * falls[0])
        was_due = is_level and at_most(self.balance(t - 1), 1.002 * falls[0] ** 2 / falls[1] * self.months(t))
        missed = 0 if self.written_off else [*(fall <= 0 for fall in falls), False].index(False)
        largest = max((fall for fall in falls if not isnan(fall)), default=nan)
        was_settled = not isnan(largest) and self.fall(t) > 2 * max(largest * (1 + missed), 0) * (1 + 1e-9)
        was_settled &= missed < 6 or not at_most(self.fall(t), peak / 2)
        step = abs(self.balance(t - 1) - self.balance(t)) if t else abs(self.paid(0))
        left_over = at_most(size, self.limits["immaterial"] * peak) and (
            self.balance(t) < 0 or at_most(size, step / 2)
        )
        usual = at_most(size, self.limits["residue"]) and (t == 0 or at_most(size, peak / 4))
        is_confirmed = slept >= self.limits["patience"] or was_due or self.has_receipts(t) or t == 0
        if not (left_over or (usual and is_confirmed)):
            return False
        if self.has_receipts(t) or was_due or was_settled or t == 0:
            return True
        return slept >= 24 if self.written_off else slept > paused


def tail_length(rows, limits):
    loan = Loan(rows, limits)
    events = [t for t in range(len(rows)) if loan.is_event(t)]
    slept = {t: after - t - 1 for t, after in zip(events, [*events[1:], len(rows)], strict=True)}
    paused = {t: t - before - 1 for before, t in pairwise(events)}
    last_life = max(t for t in events if loan.shows_life(t))
    end = next(
        (t for t in events if t >= last_life and loan.is_immaterial(t, slept[t], paused.get(t))),
        len(rows) - 1,
    )
    tail = len(rows) - 1 - end
    rests = sum(t < end and loan.balance(t) == 0 and slept[t] >= tail for t in events)
    is_resting = loan.balance(end) == 0 and rests >= limits["comebacks"]
    return 0 if is_resting or tail < limits.get("min_length", 1) else tail
