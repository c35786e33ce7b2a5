"""Detects a file's format and reads it into grids of cells. The CSV reader is here too."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Self

from core.refusals import Invalid
from gateway.files import charsets, html_tables, limits, xls, xlsx, xml_spreadsheet
from gateway.files.cells import Grid, Rows, UnclosedQuoteRow, Width, too_sparse

DELIMITERS = ",;\t|"
MOST_UNCLOSED = 100
ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MARKUP = re.compile(r"\s*(?=<[!?a-z]).*?(<table|<html|Workbook)", re.IGNORECASE | re.DOTALL)
DECLARED_ENCODING = re.compile(rb"""(?:charset|encoding)\s*=\s*["']?([\w-]{1,20})""", re.IGNORECASE)


def grids(content: bytes, max_rows: int = limits.MAX_ROWS) -> Iterator[Grid]:
    most_bytes = limits.most_bytes(max_rows)
    limits.require_size(len(content), most_bytes)
    if content.startswith(ZIP):
        unpacked = most_bytes * limits.MAX_UNPACKED_BYTES // limits.MAX_FILE_BYTES
        yield from _bounded(xlsx.sheets(content, unpacked))
    elif content.startswith(OLD_EXCEL):
        limits.require_size(len(content), limits.MAX_XML_BYTES)
        yield from _bounded(xls.sheets(content))
    elif _is_markup(content):
        limits.require_size(len(content), limits.MAX_XML_BYTES)
        yield from _bounded(_markup_sheets(content))
    else:
        # This rough limit counts empty lines too. Rows with values are counted as they are read.
        most = max(max_rows, limits.MAX_ROWS)
        if content.count(b"\n") > most + 1000 or content.count(b"\r") > 2 * (most + 1000):
            raise limits.too_many_rows(max_rows)
        if not (encoding := charsets.encoding_of(content)):
            raise charsets.unreadable()
        for delimiter in DELIMITERS:
            width = Width()
            rows = _csv_rows(content, encoding, delimiter, width)
            yield Grid(delimiter, rows, width=width, may_be_garbled=encoding == charsets.CYRILLIC)


def _bounded(sheets: Iterator[Grid]) -> Iterator[Grid]:
    """Limit the sheets and rows read. Empty rows take no space in a workbook, but take time."""
    left = limits.MAX_ROWS

    def counted(rows: Rows) -> Rows:
        nonlocal left
        for row in rows:
            if (left := left - 1 - len(row[1]) // 32) < 0:
                raise too_sparse()
            yield row

    for number, grid in enumerate(sheets):
        if number == limits.MAX_SHEETS:
            raise too_sparse()
        yield grid._replace(rows=counted(grid.rows))


def ends_within_a_row(content: bytes) -> bool:
    """Whether values follow the last line end, in any encoding. DOS's end mark is ignored."""
    start = max(content.rfind(b"\n"), content.rfind(b"\r")) + 1
    return bool(content[start:].strip(b"\0\x1a " + DELIMITERS.encode()))


def _is_markup(content: bytes) -> bool:
    """Whether the file is HTML or XML. Its ASCII letters show that in any encoding."""
    start = content[:200_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(MARKUP.match(start.decode("latin-1")))


def _markup_sheets(content: bytes) -> Iterator[Grid]:
    """Read HTML or an XML spreadsheet. Valid Unicode overrides the encoding that it declares."""
    encoding, declared = charsets.encoding_of(content), DECLARED_ENCODING.search(content[:5000])
    with suppress(LookupError):
        if declared and encoding in (None, charsets.CYRILLIC):
            name = codecs.lookup(declared[1].decode()).name
            if name.startswith(("cp", "iso8859", "koi8", "kz", "ptcp", "mac")):
                encoding = name
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError:
        raise charsets.unreadable() from None
    is_xml = xml_spreadsheet.is_xml_spreadsheet(text)
    for grid in xml_spreadsheet.sheets(text) if is_xml else [html_tables.sheet(text)]:
        yield grid._replace(may_be_garbled=encoding == charsets.CYRILLIC)


def _csv_rows(content: bytes, encoding: str, delimiter: str, width: Width) -> Rows:
    lines = _Lines(io.TextIOWrapper(io.BytesIO(content), encoding, newline=""))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    unclosed: list[int] = []
    for cells in reader:
        line, own = lines.number, lines.of_the_row
        if not lines.is_cut and (len(own) == 1 or _is_one_row(own, cells, delimiter, width.cells)):
            if cells and not width.is_the_headers:
                width.cells = len(cells)
            lines.go_on(len(own))
            yield line, cells
            continue
        # The open quote would swallow the following rows, so those are read again separately.
        if len(unclosed := [*unclosed, line]) > MOST_UNCLOSED:
            raise Invalid(
                "Line {line} cannot be read: a quotation mark is not closed.", line=unclosed[0]
            )
        lines.go_on(1)
        yield line, UnclosedQuoteRow(own[0].rstrip("\r\n").split(delimiter))


class _Lines:
    """Feeds lines to a CSV reader, and keeps the current row's so that they can be read again."""

    def __init__(self, text: io.TextIOWrapper) -> None:
        self.text, self.number, self.length = text, 1, 0
        self.of_the_row: list[str] = []
        self.again: deque[str] = deque()
        # Whether the row met the end of the file, or the limit of its length, within quotes.
        self.is_cut = False

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> str:
        most = limits.MAX_ROW_CHARACTERS
        line = self.again.popleft() if self.again else self.text.readline(most + 1)
        if len(line) > most:
            raise Invalid(
                "Line {line} is longer than {limit} characters.",
                line=self.number + len(self.of_the_row),
                limit=most,
            )
        self.length += len(line)
        if not line or self.length > most:
            self.again.extendleft(filter(None, [line]))
            self.is_cut = True
            raise StopIteration
        self.of_the_row.append(line)
        return line

    def go_on(self, used: int) -> None:
        self.again.extendleft(reversed(self.of_the_row[used:]))
        self.number, self.of_the_row, self.length, self.is_cut = self.number + used, [], 0, False


def _is_one_row(lines: list[str], cells: list[str], delimiter: str, width: int) -> bool:
    """Whether the lines are one row of about `width` cells, with a line break in a quoted value."""
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    held = sum(cell.count(delimiter) for cell in cells if "\n" in cell or "\r" in cell)
    # Two rows that have run together hold the separators of both.
    return not held or len(cells) - 1 + held < 2 * (width - 1) or width < 2
