"""Whether a run is one that its policy was approved for."""

from collections.abc import Callable, Iterator

from truend_spark.config import plain_code
from truend_spark.errors import number, quoted
from truend_spark.findings import Finding
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.policy import Book, Policy, Terms
from truend_spark.secrets import for_the_record
from truend_spark.sources.names import bare

_LIKE = 1.25
"""A book's past changes a little with each load. By more than this factor, it is another book."""


def with_origin(policy: Policy, checked: CheckedPanel, location: str) -> Policy:
    """Return a new policy with the terms and the book that it was made with."""
    months, label = checked.months, checked.panel.label
    book = Book(
        location=str(for_the_record(location)),
        first_period=label(months.index[0]),
        last_period=label(months.index[-1]),
        last_accounts=months["accounts"].iloc[-1],
        last_balance=months["total_balance"].fillna(0).iloc[-1],
    )
    return policy.model_copy(update={"terms": _terms(checked), "fitted_on": book})


def _terms(checked: CheckedPanel) -> Terms:
    panel, columns = checked.panel, checked.config.columns
    roles = (role for role in ("balance", "write_off", "settlement", "status") if panel.has(role))
    return Terms(
        scope=checked.config.cleaning.scope,
        **{role: panel.name(role) for role in roles},
        closed=columns.closed,
        loss_codes=columns.loss_codes,
        summed=tuple(panel.schema[at].name for at in panel.roles.summed),
        carried=tuple(panel.schema[at].name for at in panel.roles.carried),
    )


def departures(policy: Policy, checked: CheckedPanel, location: str) -> Iterator[Finding]:
    """A policy from before format version 5 has no terms and no book, and so no run departs from it."""
    if policy.terms and (changes := list(_changes(policy.terms, _terms(checked)))):
        said = (
            f"This run is not what the policy was approved for. {' '.join(changes)} Give the policy's "
            "settings, or make a new policy with these and have it approved."
        )
        yield Finding("unapproved-settings", len(changes), said)
    if policy.fitted_on and (difference := _difference(policy.fitted_on, checked)):
        said = (
            f'"{for_the_record(location)}" seems not to be the book that the policy was fitted on, '
            f'"{policy.fitted_on.location}". {difference} Check INPUT and --policy, or fit a new policy.'
        )
        yield Finding("unapproved-input", 1, said)


def _changes(approved: Terms, given: Terms) -> Iterator[str]:
    for name, field in Terms.model_fields.items():
        here, there = (_values(getattr(terms, name)) for terms in (given, approved))
        # Order and letter case make no difference, and nor does punctuation in the name of a column.
        plain = plain_code if name in ("closed", "loss_codes") else bare
        if _set_of(here, plain) != _set_of(there, plain):
            yield f"{field.title} {quoted(here) or 'none'} here and {quoted(there) or 'none'} in the policy."


def _set_of(values: tuple[str, ...], plain: Callable[[str], str]) -> set[str]:
    return {plain(part) for value in values for part in value.split(",")}


def _difference(book: Book, checked: CheckedPanel) -> str | None:
    """A later extract has another name and more rows, but much the same rows for the policy's last month."""
    months = checked.months.rename(index=checked.panel.label).fillna(0)
    if book.last_period in months.index:
        accounts, balance = (months[name][book.last_period] for name in ("accounts", "total_balance"))
        pairs = (accounts, book.last_accounts), (abs(balance), abs(book.last_balance))
        if all(max(pair) <= _LIKE * min(pair) for pair in pairs):
            return None
        return (
            f"In {book.last_period} it has {accounts:,} accounts that owe {number(balance)}, and that book "
            f"had {book.last_accounts:,} that owed {number(book.last_balance)}."
        )
    if book.first_period in months.index:
        return None  # It is an earlier extract.
    return (
        f"It runs from {months.index[0]} to {months.index[-1]}, and that book from {book.first_period} to "
        f"{book.last_period}."
    )


def _values(term: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (term,) if isinstance(term, str) else term or ()
