"""The dormancy rule of docs/dormancy.md in full, a row at a time. It shares no code with the package.

A loan is a list of rows in period order. An unknown amount is NaN, with which every comparison fails.
"""

from functools import cache
from itertools import pairwise
from math import isnan, nan

from tests.literal_amounts import at_most, balance, money

CASH = ("receipt", "drawings")


class FirstRevision:
    """The rule that policies of format version 3 keep."""

    def __init__(self, rows, limits, habits):
        self.rows, self.limits, self.habits = rows, limits, habits
        self.written_off = any(row.get("write_off") for row in rows)
        self.has_activity = any("active" in row for row in rows)
        for name in ("paid", "peak", "grew", "fall", "has_receipts", "repaid"):  # Each is asked many times.
            setattr(self, name, cache(getattr(self, name)))

    def balance(self, t):
        return balance(self.rows, t)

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

    def explained(self, t, plainly=False):
        """The change that interest and fees explain."""

        def repeats(s):
            return self.fall(s) < 0 and at_most(abs(self.fall(s) - self.fall(s - 1)), -0.2 * self.fall(s))

        shares = [0.001, 0.02 * (repeats(t) or repeats(t + 1))]
        shares.append(self.limits["immaterial"] * (self.has_activity and not plainly))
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

    def is_masked(self, t):
        return self.peak(t) == 0 and self.paid(t) <= 0 and self.rows[t].get("age", 7) <= 6

    def receipts_confirm(self, t):
        return self.has_receipts(t)

    def is_immaterial(self, t, slept, paused):
        size, peak = abs(self.balance(t)), self.peak(t)
        if size == 0:
            return not self.is_masked(t)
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
        is_confirmed = slept >= self.limits["patience"] or was_due or self.receipts_confirm(t) or t == 0
        if not (left_over or (usual and is_confirmed)):
            return False
        if self.receipts_confirm(t) or was_due or was_settled or t == 0:
            return True
        return slept >= 24 if self.written_off else slept > paused


class SecondRevision(FirstRevision):
    def __init__(self, rows, limits, habits):
        super().__init__(rows, limits, habits)
        self.money = {name: [money(rows, name, habits, t) for t in range(len(rows))] for name in CASH}
        self.in_step = {name for name, habit in habits.items() if not habit.get("lag")}
        self.has_activity |= "drawings" in self.in_step
        for name in ("is_used", "revolves", "goes_on", "is_after_repayment"):
            setattr(self, name, cache(getattr(self, name)))

    def is_unseen_use(self, name, t):
        amounts, start = self.money[name], t
        while self.balance(start) == self.balance(start - 1) == 0:
            start -= 1
        if not self.habits.get(name, {}).get("is_trusted") or self.written_off:
            return False
        if start == t:
            return amounts[t] > 0
        largest = max(abs(row["balance"] or 0) for row in self.rows[: t + 1])
        stands_alone = t + 1 < len(amounts) and amounts[t] not in (amounts[t - 1], amounts[t + 1])
        return 0 < amounts[t] != amounts[start] and (amounts[t] > 0.05 * largest or stands_alone)

    def is_used(self, t):
        paid, drawn = self.money["receipt"][t:], self.money["drawings"][t:]
        gap = abs(sum(paid) - sum(drawn) - (self.balance(t - 1) - self.balance(t)))
        both = paid[0] > 0 and drawn[0] > 0 and (not self.written_off or at_most(gap, 0.2 * sum(drawn)))
        return bool(both or self.rows[t].get("active") or any(self.is_unseen_use(name, t) for name in CASH))

    def follows_cash(self, t):
        return t > 0 and (self.is_used(t - 1) or any(self.money[name][t - 1] > 0 for name in CASH))

    def paid(self, t):
        amounts, before = self.money["receipt"][t:], self.balance(t - 1)
        if "receipt" not in self.in_step or amounts[0] < 0:
            return 0
        is_too_much = self.balance(t) == 0 and not at_most(sum(amounts), 1.2 * abs(before))
        is_sweep = is_too_much and (self.written_off or before == 0 or not self.follows_cash(t))
        return 0 if is_sweep else amounts[0]

    def drawn(self, t):
        amounts = self.money["drawings"][t:]
        return sum(amounts) if "drawings" in self.in_step and amounts[0] > 0 else 0

    def peak(self, t):
        sizes = [self.paid(s) for s in range(max(t, 1))] + [abs(self.balance(s)) for s in range(t + 1)]
        return max(size for size in sizes if not isnan(size))

    def revolves(self, t):
        if t == 0:
            return False
        rise = self.balance(t) - max(self.balance(t - 1), 0)
        return self.revolves(t - 1) or rise > 0.1 * self.peak(t) or self.is_used(t)

    def has_bounced(self, t):
        fall, rise = self.balance(t - 2) - self.balance(t - 1), self.balance(t) - self.balance(t - 1)
        was_payment = t > 1 and self.repaid(t - 1) and not at_most(fall, self.limits["fee"])
        return was_payment and at_most(fall, 1.2 * rise) and at_most(rise, 2 * fall)

    def goes_on(self, t):
        rise = self.balance(t) - self.balance(t - 1)
        has_risen = at_most(self.drawn(t) / 2, rise) or not at_most(rise, self.explained(t, plainly=True))
        has_drawn = self.drawn(t) > 0 and has_risen and (self.balance(t) != 0 or self.follows_cash(t))
        return self.grew(t) or self.has_bounced(t) or has_drawn

    def has_paid(self, t):
        before, now = self.balance(t - 1), self.balance(t)
        allowed = before - now + self.explained(t, plainly=True)
        adds_up = before > 0 and at_most(sum(self.money["receipt"][t:]), 1.2 * allowed)
        winds_down = self.follows_cash(t) and self.revolves(t) and abs(now) < abs(before)
        follows_use = self.is_used(t - 1) and now != before
        is_deposit = now < 0 and now < before
        return self.paid(t) > 0 and (self.repaid(t) or adds_up or is_deposit or winds_down or follows_use)

    def is_after_repayment(self, t):
        return not self.revolves(t) and any(
            self.balance(s - 1) > 0 >= self.balance(s) and self.repaid(s) for s in range(1, t)
        )

    def rises(self, t):
        """Those since the loan was repaid."""
        return [
            s
            for s in range(1, t + 1)
            if self.is_after_repayment(s) and self.goes_on(s) and self.balance(s) > 0
        ]

    def is_bill(self, t):
        is_unexplained = self.balance(t - 1) <= 0 and not self.drawn(t) > 0 and not self.has_bounced(t)
        return self.rises(t) == [t] and is_unexplained and t < len(self.rows) - 1

    def shows_life(self, t):
        if t == 0 or self.is_used(t):
            return True
        owes_nothing = self.balance(t) <= 0 and not self.is_large(-self.balance(t), t)
        owes_nothing &= not isnan(self.balance(t - 1))
        if self.is_after_repayment(t) and owes_nothing and all(map(self.is_bill, self.rises(t))):
            return False
        is_instalment = self.repaid(t) and self.balance(t) > 0 and not self.has_receipts(t)
        return (self.goes_on(t) and not self.is_bill(t)) or is_instalment or self.has_paid(t)

    def receipts_confirm(self, t):
        own = self.balance(t - 1) - self.balance(t) if t else self.paid(0)
        falls = [fall for fall in (own, *(self.fall(t - back) for back in range(1, 7))) if not isnan(fall)]
        may_be_drawn = self.balance(t) < 0 and self.revolves(t) and not self.has_activity
        is_within = at_most(abs(self.balance(t)), max(falls, default=nan))
        return self.has_receipts(t) and is_within and not may_be_drawn


def tail_length(rows, limits, habits=None):
    """`habits` are those of the cash columns, as `literal_amounts` takes them."""
    rule = FirstRevision if limits.get("revision") == 1 else SecondRevision
    loan = rule(rows, limits, {"receipt": {}} if habits is None else habits)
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
