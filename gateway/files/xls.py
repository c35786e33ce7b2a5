"""Reads the visible sheets of a binary .xls workbook (Excel 97 to 2003)."""

import io
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any

import xlrd
from xlrd.sheet import Cell, Sheet

from gateway.files import charsets, limits
from gateway.files.cells import (
    LEAST_HEIGHT,
    LEAST_WIDTH,
    MAX_COLUMNS,
    ErrorCell,
    Grid,
    MergedRange,
    Rows,
    formatted,
    refusing_damage,
    too_sparse,
    with_merges,
)

# These built-in formats show the viewer's own currency, for which xlrd puts a dollar.
LOCAL_CURRENCY = {xlrd.formatting.std_format_strings[key] for key in (5, 6, 7, 8, 42, 44)}
# The types of the records that xlrd does not pass on.
FORMULA, END_OF_PART, CALCULATED_BY = 0x06, 0x0A, 0x1C1
# A program that cannot calculate stores zero or an empty text as each formula's result.
NO_RESULT = (bytes(8), b"\x03\0\0\0\0\0\xff\xff")


def sheets(content: bytes) -> Iterator[Grid]:
    opened = partial(
        xlrd.open_workbook,
        file_contents=content,
        formatting_info=True,
        ragged_rows=True,
        on_demand=True,
        # A common PHP library writes overlapping container streams, though the workbook is intact.
        ignore_workbook_corruption=True,
        logfile=io.StringIO(),
    )
    with refusing_damage():
        if not (book := opened()).codepage:  # Excel 95 as old accounting programs write it.
            book = opened(encoding_override=charsets.CYRILLIC)
        formats = [book.format_map[style.format_key].format_str or "" for style in book.xf_list]
        is_calculated = any(any(one[4:8]) for one in _records(book, book.base, CALCULATED_BY))
    formats = ["" if one in LOCAL_CURRENCY else one for one in formats]
    if book.nsheets > limits.MAX_SHEETS:
        raise too_sparse()
    # One at a time, since a sheet is laid out in full however few values it has.
    for number in range(book.nsheets):
        with refusing_damage():
            sheet = book.sheet_by_index(number)
            unknown = set() if is_calculated else _formulas_without_results(book, number)
        book.unload_sheet(number)
        if not sheet.visibility:
            areas = [
                MergedRange(top + 1, left, bottom, right - 1)
                for top, bottom, left, right in sheet.merged_cells
            ]
            rows = with_merges(_rows(sheet, formats, unknown), areas)
            lines, columns = _hidden_lines(sheet), _hidden_columns(sheet)
            yield Grid("", rows, sheet.name, lines, None, columns, bool(book.datemode))


def _records(book: Any, place: int, wanted: int) -> Iterator[bytes]:
    """The records of one type, in the part of the workbook that starts at that place."""
    kind = None
    while kind != END_OF_PART:
        kind, size = struct.unpack_from("<HH", book.mem, place)
        place += 4 + size
        if kind == wanted:
            yield book.mem[place - size : place]


def _formulas_without_results(book: Any, number: int) -> set[tuple[int, ...]]:
    """Their rows and columns. Read as empty, an amount would make a delivery free of payment."""
    formulas = _records(book, book._sh_abs_posn[number], FORMULA)
    return {struct.unpack_from("<HH", one) for one in formulas if one[6:14] in NO_RESULT}


def _hidden_lines(sheet: Sheet) -> set[int]:
    """Heights are in twentieths of a point."""
    return {
        row + 1
        for row in range(sheet.nrows)
        if (
            look.hidden or (look.height_mismatch and look.height < 20 * LEAST_HEIGHT)
            if (look := sheet.rowinfo_map.get(row))
            else sheet.default_row_hidden
        )
    }


def _hidden_columns(sheet: Sheet) -> set[int]:
    """Widths are in 256ths of a character."""
    hidden = {column for column, look in sheet.colinfo_map.items() if look.hidden}
    widths = map(sheet.computed_column_width, range(max(MAX_COLUMNS, sheet.ncols)))
    return hidden | {column for column, width in enumerate(widths) if width < 256 * LEAST_WIDTH}


def _rows(sheet: Sheet, formats: list[str], unknown: set[tuple[int, ...]]) -> Rows:
    epoch = sheet.book.datemode
    with refusing_damage():
        for row, cells in enumerate(sheet.get_rows()):
            values = [
                ErrorCell()
                if (row, column) in unknown
                else formatted(_value(one, epoch), formats[one.xf_index])
                for column, one in enumerate(cells)
            ]
            yield row + 1, values


def _value(cell: Cell, epoch: int) -> object:
    match cell.ctype:
        case xlrd.XL_CELL_ERROR:
            return ErrorCell(xlrd.error_text_from_code.get(cell.value, "#N/A"))
        case xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        case xlrd.XL_CELL_DATE:
            if not 0 <= cell.value < 2_900_000:
                return ErrorCell("####")
            moment = xlrd.xldate_as_datetime(cell.value, epoch)
            if cell.value < 1:
                return moment.time()
            return moment if cell.value % 1 else moment.date()
    return cell.value
