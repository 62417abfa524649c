"""How each amount column is read: as the user says, or else the policy, or else as the rows show."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from truend_spark.errors import SettingsError
from truend_spark.habits import AUTO, MONTHLY, Habit, Reading, parse_habit
from truend_spark.panel.canonical import Panel
from truend_spark.panel.columns import CASH
from truend_spark.rules.amounts import kernel
from truend_spark.rules.amounts.learning import Verdict
from truend_spark.rules.policy import Policy
from truend_spark.rules.tails import Tails
from truend_spark.sources.names import bare, find_columns, flag

GUESS = "columns.amount"


def learn_readings(tails: Tails, approved: Policy | None) -> dict[int, Reading]:
    """Return how to read each summed column, by its position. `approved` is a policy that the user gave."""
    panel = tails.ledger.panel
    roles = panel.roles
    work = partial(
        kernel.read_habits, positions=roles.summed, cash=roles.cash, write_offs=roles.of("write_off")
    )
    found = tails.on_amount_sample(work, "position int, habit string, rival string, is_decided boolean")
    verdicts = dict.fromkeys(roles.summed, Verdict(Habit(), is_decided=False))
    for at, habit, rival, is_decided in found.collect():
        verdicts[at] = Verdict(Habit(**parse_habit(habit)), rival and Habit(**parse_habit(rival)), is_decided)
    readings = {at: _reading(panel, at, verdict, approved) for at, verdict in verdicts.items()}
    for role, parts in roles.cash.items():
        if len({readings[at].habit.kind for at in parts}) > 1:
            kinds = " and ".join(f'"{panel.schema[at].name}" as {readings[at].habit.kind}' for at in parts)
            raise SettingsError(
                f"The columns of {flag(role)} cannot be added up, since they keep their amounts in different "
                f"ways: {kinds}. Give {flag(role)} the main one alone, and the others --amount COL=auto."
            )
    return readings


def in_words(panel: Panel, readings: Mapping[int, Reading]) -> dict[str, str]:
    """Return the readings by the columns' names, in the words of --amount."""
    return {panel.schema[at].name: _text(each) for at, each in readings.items()}


def _text(reading: Reading) -> str:
    """A kind that the rows did not show is left for a later book to show."""
    return str(reading.habit) if reading.is_decided else str(reading.habit).replace(MONTHLY, AUTO)


def _reading(panel: Panel, at: int, verdict: Verdict, approved: Policy | None) -> Reading:
    columns, names = panel.config.columns, panel.schema.names
    is_summed = any(at in find_columns(names, "carry_sum", given) for given in columns.carry_sum)
    flags = (text for given, text in columns.amount.items() if at in find_columns(names, "amount", given))
    in_policy = _in_policy(approved, names[at]) if approved else None
    stored, flagged = parse_habit(in_policy or AUTO), parse_habit(next(flags, AUTO))
    summed = parse_habit(MONTHLY if is_summed else AUTO)

    # A policy's text leaves out what is usual, such as "in-step", and means it all the same.
    learned = Habit(verdict.habit.kind, restarts=verdict.habit.restarts) if in_policy else verdict.habit
    habit = for_rule = learned._replace(**stored | summed | flagged)
    if approved and approved.dormancy and at in panel.roles.of(*CASH):
        for_rule = Habit(**stored | flagged)
        if in_policy:
            _require_agreement(names[at], in_policy, flagged)

    sources = {"--amount": flagged, "--carry-sum": summed, "the policy": stored}
    stated_by = next((source for source, fields in sources.items() if "kind" in fields), None)
    if not stated_by:
        return Reading(habit, for_rule, verdict.rival, verdict.is_decided)
    has_other_restarts = verdict.habit.restarts not in ((), habit.restarts)
    if verdict.is_decided and (verdict.habit.kind != habit.kind or has_other_restarts):
        return Reading(habit, for_rule, verdict.habit, stated_by=stated_by, is_contradicted=True)
    # --amount is the answer to a doubt. The others may have been given with no thought of it.
    is_open = verdict.rival and verdict.rival.kind != habit.kind and stated_by != "--amount"
    return Reading(habit, for_rule, verdict.rival if is_open else None, stated_by=stated_by)


def _in_policy(policy: Policy, column: str) -> str | None:
    """Like any setting, a policy finds its column whatever its case and punctuation."""
    alike = (text for name, text in policy.amounts.items() if bare(name) == bare(column))
    return policy.amounts.get(column) or next(alike, None)


def _require_agreement(name: str, in_policy: str, flagged: dict[str, Any]) -> None:
    """The dormancy rule reads its cash columns as its policy says, or it would remove other rows."""
    approved = Habit(flagged.get("kind", MONTHLY))._replace(**parse_habit(in_policy))
    if approved._replace(**flagged) != approved:
        raise SettingsError(
            f'--amount differs from the policy, which reads "{name}" as {in_policy}.\n'
            "Leave the setting out, or make a new policy with it."
        )
