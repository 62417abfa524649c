"""Reading the files of SAS, Stata and SPSS, whose dates are numbers with a format."""

import datetime as dt
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from truend_spark.errors import DataError
from truend_spark.settings import Input
from truend_spark.sources.cells import typed_table
from truend_spark.sources.files.expansion import Allowance
from truend_spark.sources.readers import Table, reader

# SAS's formats by their families. Those for date-times come first, since some start as those for dates do.
_SAS_MOMENTS = (
    r"DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|[BE]8601(DN|DT|DX|DZ|LX)|IS8601D[NTZ]|NLDATM[A-Z]*|[A-Z]{3}DFDT"
)
_SAS_DAYS = (
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?|YYQZ)[BCDNPS]?|MONYY|YYMON|MONNAME|MONTH|YEAR|QTRR?"
    r"|JULDAY|JULIAN|PDJUL[GI]|WEEK(DATE|DATX|DAY|[UVW])|YYWEEK[UVW]|WORDDAT[EX]|[BE]8601DA|IS8601DA|NLDATE[A-Z]*"
    r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|HDATE|HEBDATE|MINGUO|NENGO"
)
_FORMATS = {
    "sas": (rf"({_SAS_MOMENTS})[\d.]*", rf"({_SAS_DAYS})[\d.]*"),
    "stata": (r"%-?t[cC].*", r"%-?t?d.*"),
    "spss": (r"(DATETIME|YMDHMS)[\d.]*", r"([AEJS]?DATE|MOYR|QYR|WKYR)[\d.]*"),
}
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}


@reader("sas", ".sas7bdat")
@reader("stata", ".dta")
@reader("spss", ".sav", ".zsav")
def read_statistics(path: Path, settings: Input) -> Iterator[Table]:
    import pyreadstat  # It is slow to import, and most runs do without it.

    kind = str(settings.format)
    read = {"sas": pyreadstat.read_sas7bdat, "stata": pyreadstat.read_dta, "spss": pyreadstat.read_sav}[kind]
    try:
        about = read(str(path), metadataonly=True, encoding=settings.encoding)[1]
        cells, formats = (about.number_rows or 0) * about.number_columns, about.original_variable_types
        Allowance(f'"{path.name}"', path.stat().st_size).spend(8 * cells)
        used = set(filter(None, formats.values()))
        moments, days = ({each for each in used if re.fullmatch(pattern, each)} for pattern in _FORMATS[kind])
        extra = {"extra_datetime_formats": [*moments], "extra_date_formats": [*days - moments]}
        table: pd.DataFrame = read(str(path), encoding=settings.encoding, **extra)[0]
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError) as error:
        raise DataError(f'Cannot read "{path.name}": {error}. Save it again, without a password.') from error
    for name, stored in formats.items():
        if counts := re.match(r"%-?t([mqh])", stored or ""):
            last_months = (table[name].astype(float) + 1) * _STATA_MONTHS[counts[1]] - 1
            table[name] = last_months.map(
                lambda month: dt.date(1960 + int(month // 12), int(month % 12) + 1, 1), "ignore"
            )
    yield Table(typed_table(list(table.columns), (column for _, column in table.items())))
