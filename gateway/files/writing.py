"""Writes CSV and Excel exports, escaping users' text so that it cannot become a formula."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from itertools import chain, islice

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from core.clock import local
from core.documents import Badge, Link
from core.messages import CodeLabel
from core.money import Money, from_minor, is_payable, unit_minor

Rows = Iterable[Sequence[object]]
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
EXCEL_ROWS = 1_048_575
EXCEL_DIGITS = 15
# Excel keeps this name for its own log of changes, in the language that it is installed in.
RESERVED_SHEET_NAMES = ("history", "журнал")


def plain(value: object) -> str:
    """Format a value as the public file formats write it."""
    match value:
        case str():
            return value
        case None:
            return ""
        case bool():
            return "yes" if value else "no"
        case Money(minor, _):
            return str(from_minor(minor))
        case Decimal():
            return f"{value.normalize():f}"
        case datetime():
            return f"{local(value):%Y-%m-%d %H:%M:%S}"
        case list():
            return " ".join(map(plain, value))
        case Badge(status):
            return status
        case CodeLabel():
            return value.code
        case Link():
            return plain(value.text)
    return str(value)


def csv_chunks(columns: Sequence[object], rows: Rows) -> Iterator[str]:
    everything = chain([columns], rows)
    while chunk := list(islice(everything, 5000)):
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(
            [_csv_cell(cell) for cell in row] for row in chunk
        )
        yield buffer.getvalue()


def workbook(sheets: Iterable[tuple[str, Sequence[object], Rows]]) -> bytes:
    """Build an xlsx file. Rows that do not fit one sheet continue on another."""
    book = Workbook(write_only=True)
    for title, columns, rows in sheets:
        name = _sheet_name(title)
        for number, row in enumerate(chain([columns], rows)):
            if number % EXCEL_ROWS == 0:
                sheet = book.create_sheet(name)
                sheet.freeze_panes = "A2"
                for letter in "ABCDEFGHIJKLMNOP":
                    sheet.column_dimensions[letter].width = 20
                if number:
                    sheet.append([_excel_cell(sheet, cell) for cell in columns])
            sheet.append([_excel_cell(sheet, cell) for cell in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _sheet_name(title: str) -> str:
    """A valid sheet name, with room for the number that openpyxl adds to a duplicate."""
    name = "".join(letter for letter in title if letter.isalnum() or letter in " _")[:28].strip()
    return f"{name}_" if name.lower() in RESERVED_SHEET_NAMES else name or "Sheet"


def _csv_cell(value: object) -> object:
    if type(value) is int:
        return value
    text = plain(value)
    is_risky = text.lstrip("' \t\r\n").startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_risky and not isinstance(value, Money | Decimal) else text


def _excel_cell(sheet: object, value: object) -> object:
    if isinstance(value, Link):
        value = value.text
    if isinstance(value, datetime):
        return local(value).replace(tzinfo=None)
    if value is None or isinstance(value, date):
        return value
    number = from_minor(value.minor) if isinstance(value, Money) else value
    # A longer number would be rounded by Excel, so it goes as text.
    if type(number) in (int, Decimal) and sum(map(str.isdigit, plain(number))) <= EXCEL_DIGITS:
        cell = WriteOnlyCell(sheet, number)
        if isinstance(value, Money):
            is_whole = unit_minor(value.currency) > 1 and is_payable(value)
            cell.number_format = "#,##0" if is_whole else "#,##0.00"
        return cell
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", plain(value)))
    cell.data_type = "s"
    return cell
