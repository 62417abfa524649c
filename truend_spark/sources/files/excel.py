"""Reading the sheets of a workbook."""

import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from truend_spark.errors import DataError, SettingsError, quoted
from truend_spark.settings import Input
from truend_spark.sources import HOW_TO_JOIN
from truend_spark.sources.cells import cell_text, typed_table
from truend_spark.sources.files.archives import require_modest
from truend_spark.sources.names import has_usual_name
from truend_spark.sources.readers import Table, library, reader
from truend_spark.sources.text.layout import MIN_COLUMNS, VALUE_LIKE, heading_of, is_empty, name_month

_MOST_UNPACKED, _HEADING_ROWS, _LONGEST_NOTE = 2**31, 50, 200
Cells = list[list[Any]]


@reader("excel", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", megabytes=50)
def read_workbook(path: Path, settings: Input) -> Iterator[Table]:
    """Yield the sheet of --sheet, or with "all" each one that has data, or the only such."""
    sheets, wanted = _read_sheets(path), settings.sheet
    if not sheets:
        raise DataError(f'"{path.name}" has no rows. Check that the export has finished.')
    with_data = _with_data(sheets) or [*sheets]
    chosen = [wanted] if wanted in sheets else with_data if wanted in (None, "all") else []
    if len(chosen) != 1 and wanted != "all":
        raise SettingsError(
            f'"{path.name}" has data in {quoted(with_data)}. Choose one with --sheet, or give --sheet '
            f"all if each has some of the rows.\n{HOW_TO_JOIN}"
        )
    notes = [] if wanted in sheets else [name for name in sheets if name not in chosen]
    for name in map(str, chosen):
        table = _sheet(name, sheets[name], path.name, settings, len(chosen) > 1)
        yield table._replace(guesses={**table.guesses, "sheets of notes": notes}) if notes else table


def _read_sheets(path: Path) -> dict[str, Cells]:
    """Return the cells of each sheet that has any. An error is its text, such as #REF!."""
    calamine = library("python_calamine", path)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            require_modest([archive], _MOST_UNPACKED)
    try:
        with calamine.CalamineWorkbook.from_path(path) as workbook:
            sheets = (
                workbook.get_sheet_by_name(name, load_merged_cells=False) for name in workbook.sheet_names
            )
            return {
                sheet.name: [[getattr(cell, "value", cell) for cell in row] for row in rows]
                for sheet in sheets
                if (rows := sheet.to_python(preserve_errors=True))
            }
    except calamine.CalamineError as error:
        too_large = (
            "That is the limit on a sheet's size. Clear any stray cell far from the data, or export CSV."
        )
        remedy = too_large if "limit exceeded" in str(error) else "Save it again, without a password."
        raise DataError(f'Cannot read "{path.name}": {error}. {remedy}') from error


def _with_data(sheets: dict[str, Cells]) -> list[str]:
    """Leave out a short sheet such as "Read me", which has no row like a loan's, and no other's header."""

    def wide_rows(name: str) -> set[tuple[str, ...]]:
        rows = (tuple(cell_text(cell) for cell in row if cell != "") for row in sheets[name][:_LONGEST_NOTE])
        return {row for row in rows if len(row) >= MIN_COLUMNS}

    def has_data(name: str) -> bool:
        has_values = any(VALUE_LIKE.fullmatch(text) for row in wide_rows(name) for text in row)
        return has_values or len(sheets[name]) > _LONGEST_NOTE or bool(name_month(name))

    known = set().union(*map(wide_rows, filter(has_data, sheets)))
    return [name for name in sheets if has_data(name) or known & wide_rows(name)]


def _sheet(name: str, cells: Cells, file: str, settings: Input, has_others: bool) -> Table:
    rows = [row for row in cells if not is_empty([str(cell) for cell in row])]
    top = [tuple(map(cell_text, row)) for row in rows[:_HEADING_ROWS]]
    heading = heading_of(top, f"{file}: {name}", settings)
    found = {"sheet": name, "header": heading.header is not None, "skip_rows": len(heading.titles)}
    found |= {"units_row": True} if heading.units else {}
    guesses = {f"input.{key}": value for key, value in found.items() if getattr(settings, key) is None}
    left_out = Counter(heading.roles) + Counter(blank=len(cells) - len(rows))
    names, rows = heading.names(), rows[len(heading.records) :]
    if has_others and (month := name_month(name)) and not has_usual_name(names, "period"):
        names, rows = [*names, "period"], [[*row, month] for row in rows]
        guesses["shape"] = "the period is in the sheets' names"
    columns = ([row[at] for row in rows] for at in range(len(names)))
    return Table(typed_table(names, columns), name, guesses, left_out)
