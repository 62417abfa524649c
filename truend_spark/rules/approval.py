"""Whether a run is one that its policy was approved for."""

import math
from collections.abc import Callable, Iterator

from truend_spark.config import plain_code
from truend_spark.errors import SettingsError, number, quoted
from truend_spark.findings import Finding, Kind
from truend_spark.panel.canonical import Panel
from truend_spark.panel.columns import CASH, FLAGS, FLOWS
from truend_spark.rules.amounts.readings import in_words
from truend_spark.rules.book import Book
from truend_spark.rules.policy import CLOSING, FittedOn, Policy, Terms
from truend_spark.secrets import for_the_record
from truend_spark.sources.names import bare, flag

_LIKE = 1.25
"""A book's past changes a little with each load. By more than this factor, it is another book."""
_OTHER_BOOK = Kind(
    "unapproved-input", "The input is unlike the book that the policy was fitted on.", stops=True
)


def with_origin(policy: Policy, book: Book, location: str) -> Policy:
    """Return a new policy with the terms, the book and the kinds of amount that it was made with."""
    months, label = book.months, book.panel.label
    fitted = FittedOn(
        location=str(for_the_record(location)),
        first_period=label(months.index[0]),
        last_period=label(months.index[-1]),
        last_accounts=months["accounts"].iloc[-1],
        last_balance=months["total_balance"].fillna(0).iloc[-1],
    )
    amounts = in_words(book.panel, book.readings)
    return policy.model_copy(update={"terms": _terms(book.panel), "fitted_on": fitted, "amounts": amounts})


def _terms(panel: Panel) -> Terms:
    columns, roles = panel.config.columns, panel.roles
    lists = {"summed": roles.summed, "carried": roles.carried, "leave": roles.left}
    terms = {role: panel.name(role) for role in ("balance", *FLAGS, "status", *FLOWS) if panel.has(role)}
    names = {name: [panel.schema[at].name for at in positions] for name, positions in lists.items()}
    codes = columns.model_dump(include={"closed", "loss_codes"})
    return Terms.model_validate({"scope": panel.config.cleaning.scope, **terms, **names, **codes})


def require_terms(policy: Policy, panel: Panel) -> None:
    """Refuse flags that contradict a policy's terms. They may add what it says nothing of."""
    if not (approved := policy.terms):
        return
    given, clashes = _terms(panel), []
    fixed = ["balance", *(role for role in FLOWS if getattr(approved, role) and getattr(given, role))]
    fixed += ["scope"] * approved.has_scope + list(CLOSING) * approved.has_closing_columns
    for name in fixed:
        here, there = (_values(getattr(terms, name)) for terms in (given, approved))
        # Order and letter case make no difference, and nor does punctuation in the name of a column.
        plain = plain_code if name in ("closed", "loss_codes") else bare
        if _set_of(here, plain) != _set_of(there, plain):
            clashes.append(
                f"{flag(name)} is {quoted(here) or 'none'} here and {quoted(there) or 'none'} in the policy."
            )
    if policy.dormancy:  # Its limits were fitted to the cash flows that it names.
        added = (role for role in CASH if panel.has(role) and not getattr(policy, f"{role}_column"))
        clashes += [f'{flag(role)} is "{panel.name(role)}" here and none in the policy.' for role in added]
    for name, fate in (("summed", "is summed"), ("carried", "keeps its last value"), ("leave", "is left")):
        lost = _set_of(tuple(panel.schema.names), bare) - _set_of(getattr(given, name), bare)
        clashes += [
            f'"{each}" {fate} in the policy, and not here.'
            for each in getattr(approved, name)
            if bare(each) in lost
        ]
    if clashes:
        raise SettingsError("\n".join([*clashes, "Leave the setting out, or make a new policy with it."]))


def other_book(policy: Policy, book: Book, location: str) -> Iterator[Finding]:
    if policy.fitted_on and (difference := _difference(policy.fitted_on, book)):
        said = (
            f'"{for_the_record(location)}" seems not to be the book that the policy was fitted on, '
            f'"{policy.fitted_on.location}". {difference} Check INPUT and --policy, or fit a new policy.'
        )
        yield _OTHER_BOOK(1, said)


def _set_of(values: tuple[str, ...], plain: Callable[[str], str]) -> set[str]:
    return {plain(part) for value in values for part in value.split(",")}


def _difference(fitted: FittedOn, book: Book) -> str | None:
    """A later extract has another name and more rows, but much the same rows for the policy's last month."""
    months = book.months.rename(index=book.panel.label).fillna(0)
    if fitted.last_period in months.index:
        accounts, balance = (months[name][fitted.last_period] for name in ("accounts", "total_balance"))
        pairs = (accounts, fitted.last_accounts), (abs(balance), abs(fitted.last_balance))
        # Cleaning or a purge takes dead accounts out of that month, and they owe next to nothing.
        is_cleaned = accounts < fitted.last_accounts and math.isclose(*pairs[1], rel_tol=0.01)
        if is_cleaned or all(max(pair) <= _LIKE * min(pair) for pair in pairs):
            return None
        return (
            f"In {fitted.last_period} it has {accounts:,} accounts that owe {number(balance)}, and that book "
            f"had {fitted.last_accounts:,} that owed {number(fitted.last_balance)}."
        )
    if fitted.first_period in months.index:
        return None  # It is an earlier extract.
    return (
        f"It runs from {months.index[0]} to {months.index[-1]}, and that book from {fitted.first_period} to "
        f"{fitted.last_period}."
    )


def _values(term: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (term,) if isinstance(term, str) else term or ()
