"""Finding a column by what the user calls it, by its usual names, or by the words in its name."""

import re
from collections.abc import Callable, Sequence

from truend_spark.errors import SettingsError, quoted, suggestion

USUAL_NAMES = {
    "account": r"id|(loan|account|acc|acct|contract|facility|card)(id|no|nr|num|number|key|ref)?",
    "period": r"(snapshot|report|reporting|observation|obs|asof|asat|calendar|year)?(date|month|period)"
    r"|monthend(date)?|periodend|yyyymm",
    "balance": r"(outstanding|closing|current|account|loan|end|ending|monthend)?(balance|bal)(amt|amount)?"
    r"|outstanding",
}
ROW_NUMBER = "_truend_row"
"""A column of ours, by which the rows of a table in memory find their way back."""
_REPORTING_PERIOD = r"\b((report\w*|collection|statement|snapshot) period|as of)\b"
_NO_AMOUNT = r"\b(date|dt|code|flag|indicator|rate|percentage|number|count|type|status|term|ratio)\b"
_WORDS: dict[str, dict[str, float]] = {
    "account": {
        r"id\b|\b(id|num|nr|no|key|ref)": 2,
        r"\b(loan|acc|contract|asset|facility)": 2,
        r"\b(cust|client)": 1,
    }
    | {r"\b(amount|date|balance|term|type|rate|months?)\b": -4},
    "period": {
        r"date|month|\b(period|time|year|quarter|dt)\b": 2,
        _REPORTING_PERIOD: 2,
        r"\b(end|stmt|snap)": 1,
    }
    | {
        r"\b(orig|matur|first|next|birth|fil(ed|ing)|load|begin|start)": -1.5,
        r"\b(amount|balance|rate|code|indicator|grace)": -9,
    },
    "balance": {r"bal\b|balance|\b(bal|upb|outstanding|exposure|bill|owed|debt)": 3, r"amount|amt": 1}
    | {
        r"\b(end|clos|current|actual)\w* .*bal|bal\w* (end|clos)": 2,
        r"\b(begin|open|orig|next|sched)": -1.5,
        _NO_AMOUNT: -9,
    },
    "write_off": {r"\b(writ|charged? ?off|w ?off|wo\b|co( (ind|flag|date|dt|amt|amount)\w*)?$)": 1},
    "settlement": {
        r"\b(settl|paid ?(up|off)|pay ?off|prepa(id|y\w*)\b(?! pe)|repaid$|redeem|clos(ed|ure))": 1
    },
    "status": {
        r"status|\b(state|reason)\b|\bcode\b": 1,
        r"\b(zero balance|clos|terminat)\w* .*(code|reason)": 2,
    },
    "receipt": {
        r"receipt|\b(pay(?! ?off)|paid(?! ?(up|off))|pmt|collect)": 2,
        r"\b(total|actual)\w* .*pa[iy]": 1,
    }
    | {r"\b(sched|next|due|through|min\b|minimum)": -9, _NO_AMOUNT: -9},
    "drawings": {r"\b(draw|spen[dt]|purchase|advance|disburs)": 1, r"\b(cnt|num|n)\b": -9, _NO_AMOUNT: -9},
    "recovery": {r"\brecover": 2, r"\b(proceeds|liquidation|salvage)": 1, _NO_AMOUNT: -9},
    # If a date of the loan itself differs between two rows, they are two loans, and not two versions of one.
    "latest": {
        r"\b(load|updat|modif|creat|fil(e|ing)|extract|ingest|batch|run\b|vers|rev|seq|as of|date|time)": 1,
        r"\b(dt|ts)\b": 1,
        r"\b(orig|open|matur|birth|first|next)": -9,
    },
    "deal": {r"\b(deal|trust|pool|issuer|securiti[sz]ation|series|cik|portfolio|asset type)\b": 1},
    "carry_sum": {r"\b(fee|interest|loss|cost|expense|recover)": 1, _NO_AMOUNT: -9},
}
"""By role: patterns over the words of a name, and what each adds to its score."""
_SHOWN, _SHOWN_LIKELY = 120, 5

Ranking = Callable[[str], list[str]]


def find_column(names: Sequence[str], role: str, given: str | None, rank: Ranking | None = None) -> int:
    """Find it by its exact name, else whatever its case and punctuation, else by its position from 1.

    If it is not given and not obvious, `rank` proposes the columns for a role. Without it, the names do.
    """
    if given is None:
        fitting = _usually_named(names, role)
        # A bare "date" may be the day of a load or a filing.
        if role == "period" and list(map(bare, fitting)) == ["date"]:
            fitting += reporting_periods(names)
        if len(fitting) != 1:
            problem = f"Several columns could be the {role}: {quoted(fitting)}"
            problem = problem if fitting else f"No column has a usual name for the {role}"
            likely = [] if fitting else rank(role) if rank else likely_columns(names, role)
            raise SettingsError(
                f"{problem}. Name it with {flag(role)}{offer_columns(likely)}.{list_columns(names)}"
            )
        return names.index(fitting[0])
    if given in names:
        return names.index(given)
    fitting = [name for name in names if bare(name) == bare(given)]
    if len(fitting) == 1:
        return names.index(fitting[0])
    if given.isdecimal() and 1 <= int(given) <= len(names):
        return int(given) - 1
    if len(parts := given.split(",")) > 1 and {*map(bare, parts)} <= {*map(bare, names)}:
        raise SettingsError(
            f"{flag(role)} takes one column. Choose one of {quoted(parts)}, or join them first."
        )
    raise SettingsError(
        f'There is no column "{given}" for {flag(role)}.{suggestion(given, names)}{list_columns(names)}'
    )


def find_columns(names: Sequence[str], role: str, given: str) -> list[int]:
    """Find each column of a list such as "fees,interest"."""
    return [find_column(names, role, part) for part in parts_of(names, given)]


def parts_of(names: Sequence[str], given: str | None) -> Sequence[str | None]:
    """Split a setting such as "year,month", unless one column has that whole name."""
    if not given or "," not in given or given in names:
        return [given]
    known, parts = [bare(name) for name in names], [part.strip() for part in given.split(",")]
    # "year,month" is not `yearmonth` if there are a year and a month too.
    return [given] if bare(given) in known and not all(bare(part) in known for part in parts) else parts


def words(name: str) -> str:
    """Split a name into words: `chargedoffPrincipal_AMT2` becomes `chargedoff principal amt 2`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", name)).lower()


def name_score(name: str, role: str) -> float:
    return sum(points for pattern, points in _WORDS[role].items() if re.search(pattern, words(name)))


def likely_columns(names: Sequence[str], role: str) -> list[str]:
    likely = (name for name in names if name_score(name, role) > 0)
    return sorted(likely, key=lambda name: -name_score(name, role))[:_SHOWN_LIKELY]


def reporting_periods(names: Sequence[str]) -> list[str]:
    """Return the columns whose names say that they hold the period that is reported on."""
    return [name for name in likely_columns(names, "period") if re.search(_REPORTING_PERIOD, words(name))]


def has_usual_name(names: Sequence[str], role: str) -> bool:
    return bool(_usually_named(names, role))


def _usually_named(names: Sequence[str], role: str) -> list[str]:
    """In a file with no header, the first three columns are the account, the period and the balance.

    Beside named columns, one without a name is none of those: it is the row numbers of pandas or R.
    """
    unnamed = dict(zip(USUAL_NAMES, ("column1", "column2", "column3"), strict=True))
    by_place = unnamed[role] if {*unnamed.values()} <= {*map(bare, names)} else None
    fitting = [name for name in names if re.fullmatch(USUAL_NAMES[role], bare(name))]
    return fitting or [name for name in names if bare(name) == by_place]


def offer_columns(likely: Sequence[str]) -> str:
    return f": perhaps {quoted(likely[:_SHOWN_LIKELY])}" if likely else ""


def list_columns(names: Sequence[str]) -> str:
    names = [name for name in names if name != ROW_NUMBER]
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return f"\nThe columns are {quoted(names[:_SHOWN])}{more}."


def flag(role: str) -> str:
    return "--" + role.replace("_", "-")


def bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def transactions_hint(names: Sequence[str]) -> str:
    """Say so if a table without a balance has the columns of single transactions."""
    text = ", ".join(map(words, names))
    has_postings = re.search(r"\b(transaction|txn|trans?|posting|debit)\b", text)
    has_flows = has_postings and re.search("amount|amt|debit", text)
    if not has_flows or re.search(r"\b(bal|outstanding)", text):
        return ""
    return (
        "\nThis looks like a table of transactions. We need a row for each account and month with its "
        "balance: add up each account's transactions to each month's end, and keep the months in which it "
        "has none."
    )
