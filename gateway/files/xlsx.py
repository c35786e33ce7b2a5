"""An xlsx workbook's visible sheets.

Calamine reads values fast, but drops number formats and gives errors as empty cells. A sheet that
has any of those is also streamed beside it, a row at a time.
"""

import io
import posixpath
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from heapq import merge
from itertools import groupby
from operator import itemgetter
from typing import Any
from zipfile import BadZipFile, ZipFile

from lxml import etree
from openpyxl.utils import column_index_from_string
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from core.refusals import Invalid
from gateway.files import limits
from gateway.files.cells import (
    Area,
    Broken,
    Formatted,
    Grid,
    Look,
    Rows,
    look_of,
    put,
    too_wide,
    with_merges,
)

# Calamine lays a sheet out in full, so one stray cell far to the right could exhaust memory.
FAR_CELL_OR_DTD = re.compile(
    rb"""<!DOCTYPE|<(?:\w+:)?c\s[^>]*?r=["'](?:[B-Z][A-Z]|[A-Z]{3,})\d+["'][^>]*(?<!/)>"""
)
ERROR_OR_FORMULA = (rb'"e"', rb"'e'", rb"<f[\s>/]", rb":f[\s>/]")
# The other built-in formats take their currency from the viewer's computer, so they state none.
BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
DAMAGE = (
    CalamineError,
    BadZipFile,
    zlib.error,
    etree.LxmlError,
    RuntimeError,
    EOFError,
    LookupError,
    ValueError,
)


def damaged() -> Invalid:
    return Invalid("The workbook is damaged or has a password. Save it again as xlsx.")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except DAMAGE:
        raise damaged() from None


def sheets(content: bytes) -> Iterator[Grid]:
    with _refusing_damage():
        book = _Workbook(content)
        visible = book.visible_parts()
    for name, part in visible.items():
        yield Grid("", book.rows(name, part), name)


class _Workbook:
    def __init__(self, content: bytes) -> None:
        self.archive = ZipFile(io.BytesIO(content))
        self._inspect()
        self.values = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.outline = self._parse("xl/workbook.xml")
        self.looks = self._looks()
        # A program that cannot calculate stores 0 for each formula, and leaves the rest to Excel.
        self.is_uncalculated = any(
            one.get("fullCalcOnLoad") in ("1", "true") for one in self.outline.iter("{*}calcPr")
        )

    def visible_parts(self) -> dict[str, str]:
        parts = {
            one.get("Id"): posixpath.normpath(posixpath.join("/xl", one.get("Target", "")))[1:]
            for one in self._parse("xl/_rels/workbook.xml.rels").iter("{*}Relationship")
            if one.get("Type", "").endswith("/worksheet")
        }
        return {
            sheet.get("name", ""): parts[value]
            for sheet in self.outline.iter("{*}sheet")
            if sheet.get("state", "visible") == "visible"
            for attribute, value in sheet.items()
            if attribute.endswith("}id") and value in parts
        }

    def rows(self, name: str, part: str) -> Rows:
        with _refusing_damage():
            sheet = self.values.get_sheet_by_name(name)
            rows = _plain_rows(sheet)
            clues = list(ERROR_OR_FORMULA)
            if self.looks:
                clues.append(rf"""s=["'](?:{"|".join(self.looks)})["']""".encode())
            if "0" in self.looks or self._holds(part, [re.compile(clue) for clue in clues]):
                rows = _corrected(rows, self._corrections(part))
            areas = [
                Area(top + 1, left, bottom + 1, right)
                for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
            ]
            yield from with_merges(rows, areas) if areas else rows

    def _inspect(self) -> None:
        unpacked = sum(part.file_size for part in self.archive.infolist())
        limits.require_size(unpacked, limits.MAX_UNPACKED_BYTES)
        if "xl/workbook.xml" not in self.archive.namelist():
            raise Invalid("This archive is not an Excel workbook. Send CSV, xlsx or xls.")
        if any(self._holds(part, [FAR_CELL_OR_DTD]) for part in self.archive.namelist()):
            raise too_wide()

    def _holds(self, part: str, patterns: Sequence[re.Pattern[bytes]]) -> bool:
        with self.archive.open(part) as file:
            text = b""
            while block := file.read(limits.MEGABYTE):
                text = text[-200:] + block
                if any(pattern.search(text) for pattern in patterns):
                    return True
        return False

    def _parse(self, part: str) -> Any:
        limits.require_size(self.archive.getinfo(part).file_size, limits.MAX_XML_BYTES)
        return etree.fromstring(self.archive.read(part), etree.XMLParser(resolve_entities=False))

    def _looks(self) -> dict[str, Look]:
        """By the number of each style that changes a number's meaning."""
        if "xl/styles.xml" not in self.archive.namelist():
            return {}
        styles = self._parse("xl/styles.xml")
        formats = BUILT_IN_FORMATS | {
            one.get("numFmtId"): one.get("formatCode", "")
            for one in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        return {
            str(number): look
            for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
            if (look := look_of(formats.get(style.get("numFmtId"), "")))
        }

    def _corrections(self, part: str) -> Rows:
        line = 0
        with self.archive.open(part) as file:
            for _event, row in etree.iterparse(file, tag="{*}row", resolve_entities=False):
                line, column = int(row.get("r", line + 1)), -1
                namespace = row.tag.removesuffix("row")
                found = []
                for cell in row:
                    if address := cell.get("r"):
                        column = column_index_from_string(address.rstrip("0123456789")) - 1
                    else:
                        column += 1
                    if value := self._correction(cell, namespace):
                        found.append((column, value))
                row.clear()
                while row.getprevious() is not None:
                    del row.getparent()[0]
                if found:
                    yield line, found

    def _correction(self, cell: Any, namespace: str) -> Broken | Formatted | None:
        kind, stored, is_formula = cell.get("t", "n"), None, False
        for child in cell:
            tag = child.tag
            if tag == namespace + "v":
                stored = child.text or ""
            elif tag == namespace + "f":
                is_formula = True
        if kind == "e":
            return Broken(stored or "#N/A")
        if is_formula and kind != "inlineStr":
            # Only a formula that gives text can have given an empty result.
            is_missing = stored is None or (not stored and kind != "str")
            if is_missing or (self.is_uncalculated and stored in ("", "0")):
                return Broken()
        if kind == "n" and stored and (look := self.looks.get(cell.get("s", "0"))):
            return Formatted(float(stored), look)
        return None


def _plain_rows(sheet: CalamineSheet) -> Rows:
    if sheet.start:
        margin = [""] * sheet.start[1]
        for line, cells in enumerate(sheet.iter_rows(), start=1):
            yield line, [*margin, *cells] if margin else cells


def _corrected(rows: Rows, corrections: Rows) -> Rows:
    """Either may have a line that the other lacks."""
    both = merge(
        ((line, cells, ()) for line, cells in rows),
        ((line, (), found) for line, found in corrections),
        key=itemgetter(0),
    )
    last = 0
    for line, pieces in groupby(both, itemgetter(0)):
        if line < last:
            raise damaged()
        row: list[Any] = []
        for _line, cells, found in pieces:
            row += cells
            for column, value in found:
                put(row, column, value)
        last = line
        yield line, row
