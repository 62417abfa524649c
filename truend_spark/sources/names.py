"""Finding a column by what the user calls it, or by its usual names."""

import re
from collections.abc import Sequence

from truend_spark.errors import SettingsError, quoted, suggestion

USUAL_NAMES = {
    "account": r"id|(loan|account|acc|acct|contract|facility|card)(id|no|nr|num|number|key|ref)?|column1",
    "period": r"(snapshot|report|reporting|observation|obs|asof|asat|calendar|year)?(date|month|period)"
    r"|monthend(date)?|periodend|yyyymm|column2",
    "balance": r"(outstanding|closing|current|account|loan|end|ending|monthend)?(balance|bal)(amt|amount)?"
    r"|outstanding|column3",
}


_LIKELY_NAMES = {
    "account": r"id$|^id|loan|acc(oun)?t|contract|customer|client|num|nr$|no$|key|ref",
    "period": r"date|month|period|time|year|quarter|dt$",
    "balance": r"bal|upb|outstanding|exposure|bill|owed|debt|amount|amt",
    "write_off": r"writ|charge.?off|w.?off|^wo(?![a-z])|^co(?![a-z])",
    "settlement": r"settl|paid.?(up|off)|pay.?off|prepa|redeem|clos(ed|ure)",
    "status": r"status|state|code|reason",
    "receipt": r"receipt|pay(?!.?off)|paid(?!.?(up|off))|pmt|collect|recover|proceeds",
    "activity": r"draw|spen[dt]|purchase|advance|disburs",
    "carry_sum": r"fee|interest|loss|cost|expense",
}
ROW_NUMBER = "_truend_row"
"""A column of ours, by which the rows of a table in memory find their way back."""
_SHOWN, _SHOWN_LIKELY = 120, 5


def find_column(names: Sequence[str], role: str, given: str | None) -> int:
    """By its exact name, else whatever its case and punctuation, else by its position from 1."""
    if given is None:
        fitting = [name for name in names if re.fullmatch(USUAL_NAMES[role], bare(name))]
        # A column without a name, such as the index that pandas saves, gives way to one that has a name.
        fitting = [name for name in fitting if not re.fullmatch(r"column_\d", name)] or fitting
        if len(fitting) != 1:
            problem = f"Several columns could be the {role}: {quoted(fitting)}"
            problem = problem if fitting else f"No column has a usual name for the {role}"
            likely = [] if fitting else likely_columns(names, role)
            hint = f": perhaps {quoted(likely)}" if likely else ""
            raise SettingsError(f"{problem}. Name it with {flag(role)}{hint}.{listed(names)}")
        return names.index(fitting[0])
    if given in names:
        return names.index(given)
    fitting = [name for name in names if bare(name) == bare(given)]
    if len(fitting) == 1:
        return names.index(fitting[0])
    if given.isdecimal() and 1 <= int(given) <= len(names):
        return int(given) - 1
    raise SettingsError(
        f'There is no column "{given}" for {flag(role)}.{suggestion(given, names)}{listed(names)}'
    )


def likely_columns(names: Sequence[str], role: str) -> list[str]:
    return [name for name in names if re.search(_LIKELY_NAMES[role], name.lower())][:_SHOWN_LIKELY]


def has_usual_name(names: Sequence[str], role: str) -> bool:
    return any(re.fullmatch(USUAL_NAMES[role], bare(name)) for name in names)


def listed(names: Sequence[str]) -> str:
    names = [name for name in names if name != ROW_NUMBER]
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return f"\nThe columns are {quoted(names[:_SHOWN])}{more}."


def flag(role: str) -> str:
    return "--" + role.replace("_", "-")


def bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
