"""The dormancy rule in full, a row at a time. It shares no code with the package.

literal_dormancy.md has its cases in words, each with an example.

A loan is a list of rows in period order. A row has a `month` and a `balance`, and may have a `receipt`,
`drawings`, `active`, an `age`, and the flags `write_off` and `settlement`. An unknown amount is NaN, with
which every comparison fails.
"""

from functools import cache
from math import floor, inf, isnan, nan

from tests.literal_amounts import at_most, balance, money

CASH = ("receipt", "drawings")


def with_blanks_as_zero(rows, has_ended):
    filled, last_known = [], None
    for t, row in enumerate(rows):
        last_known = last_known if row["balance"] is None else row["balance"]
        is_final_blank = has_ended and all(later["balance"] is None for later in rows[t:])
        filled.append(row | {"balance": 0} if last_known == 0 or is_final_blank else row)
    return filled


def closure_of(rows):
    """The month of the write-off, or else of the settlement. A flag on both ends belongs to the last row."""
    for flag in ("write_off", "settlement"):
        if months := [row["month"] for row in rows if row.get(flag)]:
            return months[-1] if rows[0].get(flag) and rows[-1].get(flag) else months[0]
    return None


class Loan:
    def __init__(self, rows, limits, habits, has_vanished):
        self.closure = closure_of(rows)
        if self.closure is None and has_vanished:
            self.closure = rows[-1]["month"]
        self.rows = rows = with_blanks_as_zero(rows, self.closure is not None)
        self.limits, self.habits = limits, habits
        self.written_off = any(row.get("write_off") for row in rows)
        self.money = {name: [money(rows, name, habits, t) for t in range(len(rows))] for name in CASH}
        self.in_step = {name for name, habit in habits.items() if not habit.get("lag")}
        self.has_activity = "drawings" in self.in_step or any("active" in row for row in rows)
        for name in ("peak", "grew", "lowest", "repaid", "revolves", "is_over", "rises_again", "shows_life"):
            setattr(self, name, cache(getattr(self, name)))  # Each is asked many times.

    # What the rows say.

    def balance(self, t):
        return balance(self.rows, t)

    def before(self, t):
        """The first row comes from its own balance and its receipt."""
        return self.balance(t - 1) if t else self.balance(0) + self.paid(0)

    def months(self, t):
        return self.rows[t]["month"] - self.rows[t - 1]["month"] if 0 < t < len(self.rows) else 1

    def fall(self, t):
        """In a month."""
        return (self.balance(t - 1) - self.balance(t)) / self.months(t)

    def paid(self, t):
        return max(self.money["receipt"][t], 0) if "receipt" in self.in_step else 0

    def drawn(self, t):
        """With all later drawings, as the row would hold it if it were the true end."""
        amounts = self.money["drawings"][t:]
        return sum(amounts) if "drawings" in self.in_step and amounts[0] > 0 else 0

    def has_receipts(self, t):
        return any(self.paid(s) > 0 for s in range(t + 1))

    def peak(self, t):
        sizes = [self.paid(s) for s in range(max(t, 1))] + [abs(self.balance(s)) for s in range(t + 1)]
        return max(size for size in sizes if not isnan(size))

    def revolves(self, t):
        draws = self.balance(t) - self.balance(t - 1) > 0.1 * self.peak(t) and self.balance(t) != 0
        return t > 0 and (draws or self.revolves(t - 1))

    def is_closed(self, t):
        return self.closure is not None and self.rows[t]["month"] >= self.closure

    def is_large(self, amount, t):
        return not at_most(amount, max(self.peak(t) / 4, self.limits["residue"]))

    # What the bank does.

    def interest(self, owed, t):
        return self.limits["accrual"] * owed * self.months(t)

    def repeats(self, t, rows, tolerance):
        rises = [(-self.fall(s), -self.fall(s + rows)) for s in (t - rows, t)]
        return any(second > 0 and at_most(abs(second - first), tolerance * second) for first, second in rises)

    def repeating_fee(self, t):
        """The share of the peak that a rise may have and still be a fee."""
        if self.repeats(t, 12, 0.001):
            return 0.1
        return 0.02 if any(self.repeats(t, rows, 0.2) for rows in (1, 3, 12)) else 0

    def explained(self, t, plainly=False):
        """The change that interest and fees explain."""
        unseen_purchase = self.limits["immaterial"] if self.has_activity and not plainly else 0
        fee = max(self.limits["fee"], max(0.001, self.repeating_fee(t), unseen_purchase) * self.peak(t))
        return self.interest(abs(self.before(t)), t) + fee * self.months(t)

    def is_standard(self, amount, interest=0):
        return any(at_most(abs(amount - each), interest + each / 1000) for each in self.limits["charges"])

    def is_charge(self, t):
        before, now = self.before(t), self.balance(t)
        is_small = before == 0 and now > 0 and at_most(now, self.peak(t) / 100)
        return is_small or self.is_standard(now - before, self.interest(abs(before), t))

    # What the customer does.

    def grew(self, t):
        before, now = self.before(t), self.balance(t)
        if isnan(before + now):
            return True
        if self.is_charge(t):
            return False
        if not at_most(max(now, 0) - max(before, 0), self.explained(t)):
            return True
        flows_tell = self.has_receipts(t - 1) and self.has_activity
        in_credit = (before < 0 and not flows_tell) or self.is_large(-now, t)
        return in_credit and now != 0 and not at_most(abs(now - before), self.explained(t))

    def lowest(self, t):
        """The least that was owed before this row, since the debt began, grew or was large."""

        def was_large(s):
            return self.is_large(abs(self.before(s)), s)

        if t == 0 or was_large(t):
            return max(self.before(t), 0) if was_large(t) and not isnan(self.before(t)) else nan
        since = t - 1
        while not (since == 0 or self.grew(since) or was_large(since) or self.before(since) <= 0):
            since -= 1
        return min(max(0, self.balance(s)) for s in range(since, t))

    def repaid(self, t):
        lowest, drift = self.lowest(t), 0
        if at_most(lowest, self.peak(t) / 100):
            drift = min(self.interest(lowest, t) + self.peak(t) / 1000, lowest * self.months(t) / 10)
        return lowest > 0 and not at_most(lowest - drift, max(self.balance(t), 0))

    def falls_steadily(self, t):
        lows = [s for s in range(1, t + 1) if self.balance(s) < self.lowest(s)]
        lows = [s for s in lows if not at_most(self.balance(s), self.peak(s) / 10_000)][-3:]
        if len(lows) < 3 or lows[-1] != t:
            return False
        a, b, c = map(self.fall, lows)
        return at_most(abs(b - a), 0.2 * b) and at_most(abs(c - b), 0.2 * c)

    def has_paid(self, t):
        now = self.balance(t)
        if not self.has_receipts(t):
            return self.repaid(t) and now > 0
        if not (self.paid(t) > 0 and now > 0):
            return self.paid(t) > 0 and now < 0 and now < self.before(t)
        interest = self.interest(self.lowest(t), t)
        paid_interest = self.paid(t - 1) > 0 and at_most(self.paid(t - 1), interest)
        pays_interest = at_most(sum(self.money["receipt"][t:]), interest)
        return now < self.lowest(t) or paid_interest or pays_interest

    def borrows(self, t):
        fall, rise = self.before(t - 1) - self.balance(t - 1), self.balance(t) - self.balance(t - 1)
        has_risen = at_most(self.drawn(t) / 2, rise) or not at_most(rise, self.explained(t, plainly=True))
        if self.drawn(t) > 0 and has_risen and self.balance(t) != 0:
            return True
        was_payment = t > 0 and self.repaid(t - 1) and not at_most(fall, self.limits["fee"])
        return was_payment and at_most(fall, 1.2 * rise) and at_most(rise, 2 * fall) and not self.is_charge(t)

    def is_used(self, t):
        paid, drawn = self.money["receipt"][t:], self.money["drawings"][t:]
        gap = abs(sum(paid) - sum(drawn) - (self.balance(t - 1) - self.balance(t)))
        both = paid[0] > 0 and drawn[0] > 0 and (not self.written_off or at_most(gap, 0.2 * sum(drawn)))
        return bool(both or self.rows[t].get("active"))

    def is_unseen_use(self, name, t):
        is_after_closure = self.closure is not None and self.rows[t]["month"] > self.closure
        if not self.habits.get(name, {}).get("is_trusted") or self.written_off or is_after_closure:
            return False
        amounts, start = self.money[name], t
        while self.balance(start) == self.balance(start - 1) == 0:
            start -= 1
        largest = max(abs(row["balance"] or 0) for row in self.rows[: t + 1])
        stands_alone = t + 1 < len(amounts) and amounts[t] not in (amounts[t - 1], amounts[t + 1])
        if start < t and (amounts[t] == amounts[start] or not (amounts[t] > 0.05 * largest or stands_alone)):
            return False
        rise = self.balance(t) - self.balance(t - 1)
        shown = max(rise if name == "drawings" else -rise, 0)
        unseen = amounts[t] - shown
        is_own = unseen > 0 and not at_most(unseen, self.limits["fee"]) and not self.is_standard(unseen)
        return is_own and not at_most(amounts[t], 1.2 * shown)

    # What only winds a loan up.

    def is_over(self, t):
        return not self.revolves(t) and any(self.repaid(s) and self.balance(s) <= 0 for s in range(t + 1))

    def rises_again(self, t):
        return self.is_over(t) and (self.grew(t) or self.borrows(t)) and self.balance(t) > 0

    def is_bill(self, t):
        is_first = [s for s in range(t + 1) if self.rises_again(s)] == [t]
        is_soon = sum(map(self.is_over, range(t))) <= 3
        stands_or_is_cleared = self.balance(t + 1) >= self.balance(t) or self.balance(t + 1) <= 0
        return is_first and is_soon and stands_or_is_cleared and self.before(t) <= 0 and not self.borrows(t)

    def winds_up(self, t):
        if not self.balance(t) <= 0 or isnan(self.before(t)):
            return self.is_bill(t)
        is_over = self.is_over(t) and all(self.is_bill(s) for s in range(t) if self.rises_again(s))
        is_recovery = self.written_off and (is_over or self.is_closed(t - 1))
        return is_recovery or (is_over and not self.is_large(-self.balance(t), t))

    def shows_life(self, t):
        if t == 0 or self.is_used(t) or any(self.is_unseen_use(name, t) for name in CASH):
            return True
        if self.is_used(t - 1) and self.paid(t) > 0 and self.balance(t) != self.before(t):
            return True
        goes_on = self.grew(t) or self.borrows(t) or self.has_paid(t) or self.falls_steadily(t)
        return goes_on and not self.winds_up(t)

    def is_event(self, t):
        before, now = self.before(t), self.balance(t)
        credit_fell = now == 0 or not (at_most(now - before, self.explained(t)) or self.is_charge(t))
        return self.shows_life(t) or self.repaid(t) or (before < 0 and credit_fell)

    # Whether a balance is immaterial.

    def missed(self, t):
        return [*(self.fall(t - back) <= 0 for back in range(1, 13)), False].index(False)

    def was_due(self, t):
        last, other = self.fall(t - 1), self.fall(t - 2)
        is_level = last > 0 and at_most(abs(last - other), 0.08 * last) and self.fall(t) > 0
        return is_level and at_most(self.before(t), 1.002 * last**2 / other * self.months(t))

    def is_ordinary(self, t):
        if self.was_due(t) or self.balance(t) < 0 or (self.revolves(t) and not self.has_receipts(t)):
            return False
        payment, tolerance = (self.paid, 0.01) if self.has_receipts(t) else (self.fall, 0.08)
        for s in range(max(t - 12, 0), t):
            if payment(s) > 0 and not isnan(ratio := payment(t) / payment(s)):
                instalments = min(max(floor(ratio + 0.5), 1), 1 + self.missed(t), 3)
                if at_most(abs(ratio - instalments), tolerance * instalments):
                    return True
        return False

    def rows_to_sleep(self, t, slept, paused):
        size, step, wakes = abs(self.balance(t)), abs(self.before(t) - self.balance(t)), t + slept + 1
        is_ordinary, is_credit = self.is_ordinary(t), self.balance(t) < 0
        cash_tells = self.has_receipts(t) and not self.written_off and (self.has_activity or not is_credit)
        is_cleared = wakes < len(self.rows) and (self.drawn if is_credit else self.paid)(wakes) > 0
        is_paid = cash_tells and is_cleared
        if self.drawn(t) > 0 and not is_credit and (self.written_off or is_cleared):
            return inf
        if is_paid and not is_credit:
            fall = self.before(wakes) - self.balance(wakes)
            cash_tells = is_paid = at_most(sum(self.money["receipt"][wakes:]), 2 * fall)
        is_tiny = at_most(size, (0.01 if is_ordinary and self.written_off else 0.04) * step)
        is_written_down = (
            self.written_off and not self.revolves(t) and self.missed(t) > 1 and self.fall(t) > 0
        )
        if is_ordinary and not at_most(size, 0.15 * step):
            return inf
        if cash_tells and not is_paid:
            return 0
        if self.was_due(t) or (not is_ordinary and (is_tiny or is_written_down)):
            return 1 if is_paid else 0
        if (self.written_off or (is_ordinary and is_paid)) and not is_tiny:
            return 24
        if is_ordinary and (is_paid or not is_tiny):
            return self.limits["patience"] * (paused + 1)
        if is_paid:
            return max(self.limits["patience"], paused + 1)
        return inf if slept == paused else 1

    def is_immaterial(self, t, slept, paused):
        size, peak, is_credit = abs(self.balance(t)), self.peak(t), self.balance(t) < 0
        if size == 0:
            return not (peak == 0 and self.paid(t) <= 0 and self.rows[t].get("age", 7) <= 6)
        is_low = at_most(size, peak / 4)
        is_overpaid = is_low and t > 0 and not self.revolves(t)
        is_recovery = self.written_off and (self.is_closed(t) or not self.revolves(t))
        if is_credit and (is_overpaid or is_recovery):
            return True
        is_left_over = is_low and at_most(size, self.limits["immaterial"] * peak)
        is_left_over &= is_credit or at_most(size, abs(self.before(t) - self.balance(t)) / 2)
        is_usual = at_most(size, self.limits["residue"]) and (is_low or t == 0)
        return (is_left_over or is_usual) and slept >= self.rows_to_sleep(t, slept, paused)


def tail_length(rows, limits, habits=None, has_vanished=False):
    """`habits` are those of the cash columns, as `literal_amounts` takes them.

    A loan `has_vanished` if it stops before the panel does, which ends it as a flag would.
    """
    loan = Loan(rows, {"charges": ()} | limits, {"receipt": {}} if habits is None else habits, has_vanished)
    events = [t for t in range(len(rows)) if loan.is_event(t)]
    slept = {t: after - t - 1 for t, after in zip(events, [*events[1:], len(rows)], strict=True)}
    paused = {t: min(t - before - 1, 12) for before, t in zip([-1, *events], events, strict=False)}
    last_life = max(t for t in events if loan.shows_life(t))
    ends = (t for t in events if t >= last_life and loan.is_immaterial(t, slept[t], paused[t]))
    end = next(ends, len(rows) - 1)
    tail = len(rows) - 1 - end
    rests = sum(t < end and loan.balance(t) == 0 and slept[t] >= tail for t in events)
    is_resting = loan.balance(end) == loan.balance(len(rows) - 1) == 0 and rests >= limits["comebacks"]
    return 0 if is_resting or tail < limits.get("min_length", 1) else tail
