"""The visible sheets of a binary workbook, as Excel 97 to 2003 saves it."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xlrd

from gateway.files import limits
from gateway.files.cells import (
    EVERY_LINE,
    Area,
    Broken,
    Grid,
    Rows,
    formatted,
    too_sparse,
    with_merges,
)
from gateway.files.xlsx import damaged

# These built-in formats show the viewer's own currency, for which xlrd puts a dollar.
LOCAL_CURRENCY = {xlrd.formatting.std_format_strings[key] for key in (5, 6, 7, 8, 42, 44)}


def sheets(content: bytes) -> Iterator[Grid]:
    with _refusing_damage():
        book = xlrd.open_workbook(
            file_contents=content,
            formatting_info=True,
            ragged_rows=True,
            on_demand=True,
            logfile=io.StringIO(),
        )
        formats = [book.format_map[style.format_key].format_str or "" for style in book.xf_list]
    formats = ["" if one in LOCAL_CURRENCY else one for one in formats]
    if book.nsheets > limits.MAX_SHEETS:
        raise too_sparse()
    # One at a time, since a sheet is laid out in full however few values it has.
    for number in range(book.nsheets):
        with _refusing_damage():
            sheet = book.sheet_by_index(number)
        book.unload_sheet(number)
        if not sheet.visibility:
            areas = [
                Area(top + 1, left, bottom, right - 1)
                for top, bottom, left, right in sheet.merged_cells
            ]
            hidden = {
                row + 1
                for row, look in sheet.rowinfo_map.items()
                if look.hidden or (look.height_mismatch and not look.height)
            }
            columns = {
                column: EVERY_LINE
                for column, look in sheet.colinfo_map.items()
                if look.hidden or not look.width
            }
            rows = with_merges(_rows(sheet, formats), areas)
            yield Grid("", rows, sheet.name, hidden, hidden_columns=columns)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except Exception:  # xlrd meets damage with whatever error the bytes happen to cause.
        raise damaged() from None


def _rows(sheet: Any, formats: list[str]) -> Rows:
    try:
        for line, cells in enumerate(sheet.get_rows(), start=1):
            yield line, [_value(cell, formats, sheet.book.datemode) for cell in cells]
    except LookupError:
        raise damaged() from None


def _value(cell: Any, formats: list[str], epoch: int) -> Any:
    match cell.ctype:
        case xlrd.XL_CELL_ERROR:
            return Broken(xlrd.error_text_from_code.get(cell.value, "#N/A"))
        case xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        case xlrd.XL_CELL_NUMBER:
            return formatted(cell.value, formats[cell.xf_index])
        case xlrd.XL_CELL_DATE:
            if not 0 <= cell.value < 2_900_000:
                return Broken("####")
            moment = xlrd.xldate_as_datetime(cell.value, epoch)
            if cell.value < 1:
                return moment.time()
            return moment if cell.value % 1 else moment.date()
    return cell.value
