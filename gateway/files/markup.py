"""What back offices name .xls, and Excel opens: HTML tables and XML Spreadsheet 2003."""

import io
import re
import sys
from collections import Counter
from collections.abc import Container, Iterator
from contextlib import suppress
from datetime import date, datetime
from html.parser import HTMLParser
from typing import Any

from lxml import etree

from core import signs, spelling
from core.refusals import Invalid
from gateway.files import limits, trees
from gateway.files.cells import (
    MAX_COLUMNS,
    Area,
    Broken,
    Formatted,
    Grid,
    Look,
    Merger,
    Rows,
    formatted,
    look_of,
    put,
    too_wide,
    whole_columns,
    with_merges,
)
from gateway.files.styles import ZERO, Styles
from gateway.files.xlsx import MOST_LINES, damaged

SPREADSHEET = "urn:schemas-microsoft-com:office:spreadsheet"
SS = f"{{{SPREADSHEET}}}"
BY_EXCEL = re.compile(r"""content=["']?Microsoft Excel""")
ROW_GROUPS = ("table", "thead", "tbody", "tfoot")
# These need no end tag: each also ends where the next of its kind begins.
KINDS = {"td": "td", "th": "td", "tr": "tr", "thead": "tbody", "tbody": "tbody", "tfoot": "tbody"}
VOID = ("area", "base", "br", "embed", "hr", "img", "input", "link", "meta", "param", "wbr")
CODE = ("style", "script")
MOST_TAG_NAMES = 1000
CHUNK = 65_536


def sheets(text: str) -> Iterator[Grid]:
    if max(ends := text.count("</"), text.count("<") - ends) > limits.MAX_NODES:
        raise trees.too_many_elements()
    if re.search(r"<(\w+:)?Workbook[\s>]", text[:5000]) and SPREADSHEET in text[:5000]:
        yield from _xml_sheets(text)
    else:
        parser = _Tables(text)
        rows = _html_rows(text, parser)
        yield Grid("", rows, "HTML", parser.hidden, hidden_columns=parser.hidden_cells)


def _html_rows(text: str, parser: "_Tables") -> Rows:
    """As in Excel, the page's tables stand one under another on a single sheet."""
    for start in range(0, len(text), CHUNK):
        try:
            parser.feed(text[start : start + CHUNK])
        except AssertionError:  # How the parser refuses a malformed declaration.
            raise damaged() from None
        if len(parser.rawdata) > limits.MEGABYTE:  # A tag or a comment that never ends.
            raise damaged()
        yield from parser.done
        parser.done = []
    if parser.depth or not parser.line:
        raise Invalid("The page has no table, or is cut off within one. Save it again as xlsx.")


class _OpenElements:
    """Each ends no later than its parent, and hides what it holds if it is hidden itself."""

    def __init__(self) -> None:
        self.tags: list[str] = []
        self.counts = Counter[str]()
        # How many lie at or within the outermost one that hides what it holds.
        self.veiled = 0

    @property
    def hide(self) -> bool:
        return self.veiled > 0

    def start(self, tag: str, *, hides: bool) -> None:
        self.tags.append(sys.intern(tag))
        self.counts[tag] += 1
        if len(self.counts) > MOST_TAG_NAMES:
            raise trees.too_many_elements()
        self.veiled += hides or self.hide

    def end(self, tag: str) -> None:
        ended = None
        while self.counts[tag] and ended != tag:
            ended = self.tags.pop()
            self.counts[ended] -= 1
            self.veiled -= self.hide


class _Tables(HTMLParser):
    def __init__(self, page: str) -> None:
        super().__init__()
        self.styles = Styles(page)
        # Excel marks as hidden whatever part of a text its column is too narrow for.
        self.clips_text = bool(BY_EXCEL.search(page[:5000]))
        self.done: list[tuple[int, Any]] = []
        self.line = self.column = self.depth = 0
        self.row: list[Any] | None = None
        self.cell: dict[str, str] | None = None
        self.text: list[str] = []
        self.is_code = self.hides_text = False
        self.hidden: set[int] = set()
        self.open = _OpenElements()
        # For each column of the table that is being read, whether a <col> hides it.
        self.cols: list[bool] = []
        self.outer_cols: list[list[bool]] = []
        # Of the open <colgroup>: whether it hides, and where its own span starts until a <col>.
        self.col_group: tuple[bool, int | None] | None = None
        self.hidden_cells: dict[int, set[int]] = {}
        self.merger = Merger()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        # Of an attribute that is given twice, a browser takes the first.
        given = {name: value or "" for name, value in reversed(attrs)}
        hides = self.styles.may_hide(tag, given)
        if tag in (*ROW_GROUPS, "tr"):
            self._end_row()
            self.depth += tag == "table"
        if tag in ROW_GROUPS:
            self.open.end(self._key("tr"))
        if tag in KINDS:
            self.open.end(self._key(tag))
        if tag == "table":
            self.outer_cols.append(self.cols)
            self.cols, self.col_group = [], None
        if tag == "tr" or (tag in ("td", "th") and self.row is None):
            self.row, self.column, self.line = [], 0, self.line + 1
        if tag in ("td", "th"):
            self._end_cell()
            while self.merger.covers(self.line, self.column):
                self.column += 1
            hides |= any(self.cols[self.column : self.column + 1])
            self.cell, self.text, self.hides_text = given, [], hides
            if self.open.hide:
                self.hidden.add(self.line)
        elif tag in ("col", "colgroup"):
            self._add_columns(tag, given)
        elif tag == "input" and self.cell is not None:
            self._read_input(given, is_hidden=hides or self.open.hide)
        elif tag in ("br", "p", "div", "sup"):
            # Not a space, or two lines, or a number and its footnote, could be read as one.
            self.text.append("\0")
        elif tag in CODE:
            self.is_code = True
        if tag not in (*VOID, "col", "colgroup"):
            self.open.start(self._key(tag), hides=hides)

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        """To a browser, a tag's own slash ends nothing."""
        if tag not in CODE:
            self.handle_starttag(tag, attrs)

    def _key(self, tag: str) -> str:
        """No tag within a table ends an element that stands around it."""
        return f"{KINDS.get(tag, tag)} {self.depth}"

    def _add_columns(self, tag: str, col: dict[str, str]) -> None:
        is_hidden = self.styles.may_hide(tag, col) or bool(re.fullmatch(ZERO, col.get("width", "")))
        if tag == "colgroup":
            self.col_group = is_hidden, len(self.cols)
        elif self.col_group:
            group_hides, start = self.col_group
            self.cols, self.col_group = self.cols[:start], (group_hides, None)
            is_hidden |= group_hides
        self.cols += [is_hidden] * min(_span(col.get("span", "")), MAX_COLUMNS - len(self.cols))

    def handle_endtag(self, tag: str) -> None:
        self.open.end(self._key(tag))
        if tag in ("td", "th"):
            self._end_cell()
        elif tag == "colgroup":
            self.col_group = None
        elif tag == "tr":
            self._end_row()
        elif tag in ROW_GROUPS:
            self._end_row()
            self.merger = Merger()
            if tag == "table" and self.depth:
                self.depth, self.cols = self.depth - 1, self.outer_cols.pop()
        elif tag in CODE:
            self.is_code = False

    def handle_data(self, data: str) -> None:
        if self.cell is not None and not self.is_code:
            self._add_text(data, is_hidden=self.open.hide and not self.clips_text)

    def _add_text(self, text: str, *, is_hidden: bool) -> None:
        self.text.append(text)
        self.hides_text |= is_hidden and bool(text.strip())

    def _read_input(self, box: dict[str, str], *, is_hidden: bool) -> None:
        kind = (box.get("type") or "text").lower()
        if kind == "checkbox":
            self._add_text("yes" if "checked" in box else "", is_hidden=is_hidden)
        elif kind in ("text", "number", "date"):
            self._add_text(box.get("value", ""), is_hidden=is_hidden)

    def _end_cell(self) -> None:
        if self.cell is None or self.row is None:
            return
        value = self._value(self.cell)
        put(self.row, self.column, value)
        if self.hides_text:
            self.hidden_cells.setdefault(self.column, set()).add(self.line)
        across, down = (_span(self.cell.get(name, "")) for name in ("colspan", "rowspan"))
        if across > 1 or down > 1:
            area = Area(self.line, self.column, self.line + down - 1, self.column + across - 1)
            self.merger.begin(area, value)
        self.column, self.cell = self.column + across, None

    def _end_row(self) -> None:
        self._end_cell()
        if self.row is not None:
            self.done.append((self.line, self.merger.spread(self.line, self.row)))
        self.row = None

    def _value(self, cell: dict[str, str]) -> Any:
        lines = (" ".join(line.split()) for line in "".join(self.text).split("\0"))
        text = "\n".join(filter(None, lines))
        if "x:err" in cell:
            return Broken(cell["x:err"] or text)
        number_format = self.styles.number_format(cell)
        # Excel and LibreOffice show a rounded figure, and keep the whole one beside it.
        stored = cell.get("x:num")
        if "sdval" in cell and _is_figure(text):
            stored = cell["sdval"].replace(",", ".")
        with suppress(ValueError):
            if stored and ":" not in text and not re.match(r"0[0-9]+$", text):
                if text.endswith("%"):
                    return Formatted(float(stored), Look(100, "%"))
                look = look_of(number_format) or Look(sign=signs.split(text)[1])
                return Formatted(float(stored), look)
        is_plain = spelling.PLAIN_NUMBER.fullmatch(text) and len(text) <= 15
        if is_plain and look_of(number_format):
            return formatted(float(text), number_format)
        if not text and "x:fmla" in cell and "x:str" not in cell:
            return Broken()
        return text


def _is_figure(text: str) -> bool:
    """LibreOffice keeps a number beside a date, a flag and a masked code too."""
    try:
        spelling.read_number(signs.split(text.removesuffix("%").strip())[0], ".")
    except Invalid:
        return False
    return True


def _span(text: str) -> int:
    digits = re.match(r"\s*([0-9]{1,7})", text)
    return max(1, int(digits[1])) if digits else 1


def _xml_sheets(text: str) -> Iterator[Grid]:
    if "<!DOCTYPE" in text:
        raise too_wide()
    tags = (f"{SS}Style", f"{SS}Row", f"{SS}Worksheet")
    formats: dict[str, str] = {}
    sheet = _XmlSheet(formats)
    try:
        for element in trees.pieces(io.BytesIO(text.lstrip().encode()), tags):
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
                    yield Grid("", rows, name, sheet.hidden, hidden_columns=columns)
                sheet = _XmlSheet(formats)
    except (etree.LxmlError, ValueError):
        raise damaged() from None


class _XmlSheet:
    def __init__(self, formats: dict[str, str]) -> None:
        self.formats = formats
        self.rows: list[tuple[int, list[Any]]] = []
        self.areas: list[Area] = []
        self.hidden: set[int] = set()
        self.hidden_columns: dict[int, Container[int]] = {}
        self.column_styles: dict[int, str] = {}
        self.line = 0

    def add(self, row: Any) -> None:
        if not self.line:
            self._read_columns(row.getparent())
        line = int(row.get(f"{SS}Index", self.line + 1))
        if not self.line < line <= MOST_LINES:
            raise damaged()
        cells: list[Any] = []
        column = 0
        for cell in row.iterchildren(f"{SS}Cell"):
            column = int(cell.get(f"{SS}Index", column + 1)) - 1
            style = _style(cell) or _style(row) or self.column_styles.get(column, "Default")
            put(cells, column, _xml_value(cell, self.formats.get(style, "")))
            across, down = (int(cell.get(f"{SS}Merge{way}", 0)) for way in ("Across", "Down"))
            if min(column, across, down) < 0:
                raise damaged()
            if across or down:
                self.areas.append(Area(line, column, line + down, column + across))
            column += across + 1
        self.rows.append((line, cells))
        if row.get(f"{SS}Hidden") in ("1", "true") or float(row.get(f"{SS}Height", 1)) == 0:
            self.hidden.add(line)
        self.line = line + int(row.get(f"{SS}Span", 0))

    def _read_columns(self, table: Any) -> None:
        after = 0
        for column in table.iterchildren(f"{SS}Column"):
            first = max(0, int(column.get(f"{SS}Index", after + 1)) - 1)
            after = first + int(column.get(f"{SS}Span", 0)) + 1
            if (
                column.get(f"{SS}Hidden") in ("1", "true")
                or float(column.get(f"{SS}Width", 1)) == 0
            ):
                self.hidden_columns |= whole_columns(first, after)
            if style := _style(column):
                self.column_styles |= dict.fromkeys(range(first, min(after, MAX_COLUMNS)), style)


def _style(element: Any) -> str:
    return element.get(f"{SS}StyleID", "")


def _xml_value(cell: Any, number_format: str) -> Any:
    data = cell.find(f"{SS}Data")
    kind, text = ("", "") if data is None else (data.get(f"{SS}Type"), "".join(data.itertext()))
    if kind == "Error":
        return Broken(text or "#N/A")
    if not text:
        return Broken() if cell.get(f"{SS}Formula") and kind != "String" else ""
    with suppress(ValueError):  # Text under the wrong type is left for its field to judge.
        if kind == "Number":
            return formatted(float(text), number_format)
        if kind == "DateTime":
            moment = datetime.fromisoformat(text)
            return moment.time() if moment.date() == date(1899, 12, 31) else moment
    return text == "1" if kind == "Boolean" else text
