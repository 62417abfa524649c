"""Outcomes, default spells and losses, one loan at a time. It shares no code with the package.

A loan is a list of rows in order, with `month`, `balance`, `arrears`, `status`, `write_off`, `receipt`,
`recovery` and `rate`. The amounts are each month's own.
"""

from typing import NamedTuple

CLOSED, LOSS_CODE = ("PAID", "LOSS", "SOLD"), "LOSS"


def outcome_of(loan, by_code, last_month):
    """The outcome, and the month of the write-off or the closure."""
    coded = [row for row in loan if row["status"] in CLOSED]
    flagged = [row for row in loan if (row["status"] == LOSS_CODE if by_code else row["write_off"])]
    for outcome, rows in (("written_off", flagged), ("closed", coded)):
        if rows:
            return outcome, rows[-1 if len(rows) == len(loan) else 0]["month"]
    return ("vanished" if loan[-1]["month"] < last_month else "open"), None


class LastBalance(NamedTuple):
    ending: str
    unpaid: float
    row: dict


def last_balance(loan, tail, outcome):
    """What became of the last real balance. `tail` counts the rows that follow the rule's end."""
    *earlier, end = loan[: len(loan) - tail]
    owing = [row for row in earlier if row["balance"] > 0]
    is_swept = outcome != "open" and owing and end["balance"] <= 0.05 * owing[-1]["balance"]
    if end["balance"] > 0 and not (tail or is_swept):
        return LastBalance("running", 0, end)
    real = owing[-1]
    short = real["balance"] - sum(row["receipt"] for row in loan if row["month"] > real["month"])
    if short <= end["balance"] + 0.01 * real["balance"]:
        return LastBalance("paid", 0, real)
    return LastBalance("unpaid", short, real)


def states(loan, default_at, probation):
    """Whether each row is in default."""
    is_late, until, found = False, float("-inf"), []
    for row in loan:
        is_late = is_late if row["arrears"] is None else row["arrears"] >= default_at
        until = row["month"] + probation if is_late else until
        found.append(row["month"] <= until)
    return found


def stretches(rows, in_default, is_written_off, last):
    """The rows of each spell, and whether it was begun by a write-off alone."""
    found = []
    for at, row in enumerate(rows):
        if in_default[at] and at and in_default[at - 1]:
            found[-1].append(row)
        elif in_default[at]:
            found.append([row])
    if not is_written_off:
        return [(each, False) for each in found]
    real = [row for row in rows if row["balance"] > 0 and row["month"] <= last.row["month"]]
    is_running = any(in_default[-2:])
    start = rows.index(found[-1][0] if is_running else real[-1])
    # A default that the last real balance was in goes on, and takes in any later ones.
    start = min([start, *(rows.index(each[0]) for each in found if rows[start] in each)])
    earlier = [(each, False) for each in found if rows.index(each[0]) < start]
    return [*earlier, (rows[start:], not in_default[start])]


def spells(loan, kept, outcome, event, last, probation):
    """`kept` are the rows of `loan` that the panel has, and `event` is the month of its event there."""
    rows = [row for row in kept if event is None or row["month"] <= event]
    for its, is_sudden in stretches(rows, states(rows, 3, probation), outcome == "written_off", last):
        first, is_last = rows.index(its[0]), its[-1] is rows[-1]
        ends_in = {"written_off": "write_off", "closed": "cure"}.get(outcome, "censored")
        spell = {
            "start": its[0]["month"],
            "end": its[-1]["month"],
            "duration": its[-1]["month"] - its[0]["month"] + 1,
            "outcome": ends_in if is_last else "cure",
            "left_truncated": first == 0 and not is_sudden,
            "exposure": rows[first - 1 if len(its) == 1 and first else first]["balance"],
            "entry_age": its[0]["month"] - rows[0]["month"] + 1,
            "peak": max(row["balance"] for row in rows[: first + 1]),
        }
        has_run_off = is_last and spell["end"] > last.row["month"]
        rate, own = (
            loss_rate(loan, spell, its, is_sudden, has_run_off, last, kept[-1]["month"], is_moved)
            for is_moved in (True, False)
        )
        yield spell | {"loss_rate": rate, "loss_rate_at_own_dates": None if rate is None else own}


def loss_rate(loan, spell, rows, is_sudden, has_run_off, last, true_end, is_moved):
    """If it `is_moved`, cash after the `true_end` is discounted from that month."""
    if spell["outcome"] == "censored" or spell["left_truncated"] or spell["exposure"] <= 0:
        return None
    is_cure = spell["outcome"] == "cure"
    until = spell["end"] if is_cure and not has_run_off else float("inf")
    own = [row for row in loan if spell["start"] <= min(row["month"], true_end) <= until]
    receipts = [(row["month"], row["receipt"]) for row in own[is_sudden and len(rows) > 1 :]]
    recoveries = [(row["month"], row["recovery"]) for row in own if row["recovery"]]
    paid_in_time = sum(amount for month, amount in receipts if month <= spell["end"])
    if is_sudden and last.ending == "paid" and paid_in_time > spell["exposure"] / 2:
        return None
    if is_cure and has_run_off and not recoveries and last.unpaid > 0.999 * last.row["balance"]:
        return None
    cash = [(month, amount) for month, amount in receipts + recoveries if amount]
    cash += [(spell["end"], rows[-1]["balance"])] * (is_cure and not has_run_off)
    recovered = 0
    for month, amount in cash:
        paid = min(month, true_end) if is_moved else month
        rates = [row["rate"] for row in loan if row["month"] <= paid and row["rate"] is not None]
        if not rates:
            return None
        recovered += amount / (1 + rates[-1] / 12) ** (paid - spell["start"] + 1)
    return 1 - recovered / spell["exposure"]
