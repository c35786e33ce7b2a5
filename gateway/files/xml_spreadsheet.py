"""Reads the visible sheets of an XML Spreadsheet 2003 file, which is often named .xls."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime

from lxml.etree import _Element as Element

from gateway.files import limits, xml_limits
from gateway.files.cells import (
    LEAST_HEIGHT,
    MOST_LINES,
    ErrorCell,
    Grid,
    MergedRange,
    columns_between,
    damaged,
    formatted,
    put,
    refusing_damage,
    too_wide,
    with_merges,
)

SPREADSHEET = "urn:schemas-microsoft-com:office:spreadsheet"
SS = f"{{{SPREADSHEET}}}"


def is_xml_spreadsheet(text: str) -> bool:
    return bool(re.search(r"<(\w+:)?Workbook[\s>]", text[:5000])) and SPREADSHEET in text[:5000]


def sheets(text: str) -> Iterator[Grid]:
    if text.count("<") - text.count("</") > limits.MAX_NODES:
        raise xml_limits.too_many_elements()
    if "<!DOCTYPE" in text:
        raise too_wide()
    tags = (f"{SS}Style", f"{SS}Row", f"{SS}Worksheet")
    formats: dict[str, str] = {}
    sheet, is_1904 = _Sheet(formats), "Date1904" in text
    with refusing_damage():
        for element in xml_limits.stream_elements(io.BytesIO(text.lstrip().encode()), tags):
            if element.tag == f"{SS}Style":
                own = element.find(f"{SS}NumberFormat")
                formats[element.get(f"{SS}ID")] = (
                    formats.get(element.get(f"{SS}Parent"), "")
                    if own is None
                    else own.get(f"{SS}Format", "")
                )
            elif element.tag == f"{SS}Row":
                sheet.add(element)
            else:
                if "Hidden" not in element.findtext("{*}WorksheetOptions/{*}Visible", ""):
                    rows = with_merges(iter(sheet.rows), sheet.areas)
                    name, columns = element.get(f"{SS}Name", ""), sheet.hidden_columns
                    yield Grid("", rows, name, sheet.hidden, None, columns, is_1904)
                sheet = _Sheet(formats)


class _Sheet:
    def __init__(self, formats: dict[str, str]) -> None:
        self.formats = formats
        self.rows: list[tuple[int, list[object]]] = []
        self.areas: list[MergedRange] = []
        self.hidden: set[int] = set()
        self.hidden_columns: set[int] = set()
        self.column_styles: dict[int, str] = {}
        self.line = 0

    def add(self, row: Element) -> None:
        table = row.getparent()
        if not self.line:
            self._read_columns(table)
        line = int(row.get(f"{SS}Index", self.line + 1))
        if not self.line < line <= MOST_LINES:
            raise damaged()
        cells: list[object] = []
        column = 0
        for cell in row.iterchildren(f"{SS}Cell"):
            column = int(cell.get(f"{SS}Index", column + 1)) - 1
            style = _style(cell) or _style(row) or self.column_styles.get(column) or _style(table)
            put(cells, column, formatted(_value(cell), self.formats.get(style or "Default", "")))
            across, down = (int(cell.get(f"{SS}Merge{way}", 0)) for way in ("Across", "Down"))
            if min(column, across, down) < 0:
                raise damaged()
            if across or down:
                self.areas.append(MergedRange(line, column, line + down, column + across))
            column += across + 1
        self.rows.append((line, cells))
        if _is_hidden(row, "Height", table.get(f"{SS}DefaultRowHeight")):
            self.hidden.add(line)
        self.line = line + int(row.get(f"{SS}Span", 0))

    def _read_columns(self, table: Element) -> None:
        after, width = 0, table.get(f"{SS}DefaultColumnWidth")
        if _is_hidden(table, "Width", width):
            self.hidden_columns = columns_between(0, MOST_LINES)
        for column in table.iterchildren(f"{SS}Column"):
            first = max(0, int(column.get(f"{SS}Index", after + 1)) - 1)
            after = first + int(column.get(f"{SS}Span", 0)) + 1
            own = columns_between(first, after)
            self.hidden_columns -= own
            if _is_hidden(column, "Width", width):
                self.hidden_columns |= own
            self.column_styles |= dict.fromkeys(own, _style(column))


def _is_hidden(element: Element, size: str, default: str | None) -> bool:
    """Whether a row or column is hidden or too small to see. Both are measured in points."""
    points = float(element.get(SS + size, default or LEAST_HEIGHT))
    return element.get(f"{SS}Hidden", "0") not in ("0", "false") or points < LEAST_HEIGHT


def _style(element: Element) -> str:
    return element.get(f"{SS}StyleID", "")


def _value(cell: Element) -> object:
    data = cell.find(f"{SS}Data")
    kind, text = ("", "") if data is None else (data.get(f"{SS}Type"), "".join(data.itertext()))
    if kind == "Error":
        return ErrorCell(text or "#N/A")
    if not text:
        return ErrorCell() if cell.get(f"{SS}Formula") and kind != "String" else ""
    with suppress(ValueError):  # A value of the wrong type stays text, for its field to validate.
        if kind == "Number":
            return float(text)
        if kind == "DateTime":
            moment = datetime.fromisoformat(text)
            return moment.time() if moment.date() == date(1899, 12, 31) else moment
    return text == "1" if kind == "Boolean" else text
