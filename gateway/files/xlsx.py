"""An xlsx workbook's visible sheets.

Calamine reads values fast, but drops number formats and gives errors as empty cells. A sheet that
has any of those is also streamed beside it, a row at a time.
"""

import io
import logging
import posixpath
import re
import subprocess
import sys
import zlib
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from heapq import merge
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from lxml import etree
from openpyxl.utils import column_index_from_string
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from core.refusals import Invalid
from gateway.files import archives, limits, trees
from gateway.files.cells import (
    MAX_COLUMNS,
    Area,
    Broken,
    Formatted,
    Grid,
    Look,
    Rows,
    look_of,
    put,
    too_sparse,
    too_wide,
    whole_columns,
    with_merges,
)

log = logging.getLogger(__name__)

TRIAL = str(Path(__file__).with_name("trial.py"))
FAR_CELL_OR_DTD = re.compile(
    rb"""<!DOCTYPE|<(?:\w+:)?c\s[^<>]{0,99}?"""
    rb"""r=["'](?:[B-Z][A-Z]|[A-Z]{3})\d+["'][^<>]{0,99}(?<!/)>"""
)
ERROR_OR_FORMULA = (rb'"e"', rb"'e'", rb"<f[\s>/]", rb":f[\s>/]")
HIDING = (rb"""hidden\s*=\s*["'][1t]""", rb"""ht\s*=\s*["']0""")
MOST_LINES = 1_048_576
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


def sheets(content: bytes, most_unpacked: int) -> Iterator[Grid]:
    with _refusing_damage():
        book = _Workbook(content, most_unpacked)
    for name, part in book.visible.items():
        hidden: set[int] = set()
        with _refusing_damage():
            columns = book.hidden_columns(part)
        yield Grid("", book.rows(name, part, hidden), name, hidden, hidden_columns=columns)


class _Workbook:
    def __init__(self, content: bytes, most_unpacked: int) -> None:
        self.archive = archives.opened(content)
        unpacked = sum(part.file_size for part in self.archive.infolist())
        limits.require_size(unpacked, most_unpacked)
        if unpacked > max(limits.MAX_PIECE_BYTES, limits.MAX_PACKING * len(content)):
            raise too_sparse()
        self._inspect()
        self.outline = self._parse("xl/workbook.xml")
        self.visible = self._visible_parts()
        if len(set(self.visible.values())) < len(self.visible):
            raise damaged()
        _try_elsewhere(content, unpacked, list(self.visible)[: limits.MAX_SHEETS])
        self.values = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.looks = self._looks()
        # A program that cannot calculate stores 0 for each formula, and leaves the rest to Excel.
        self.is_uncalculated = any(
            one.get("fullCalcOnLoad") in ("1", "true") for one in self.outline.iter("{*}calcPr")
        )

    def _visible_parts(self) -> dict[str, str]:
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

    def rows(self, name: str, part: str, hidden: set[int]) -> Rows:
        with _refusing_damage():
            sheet = self.values.get_sheet_by_name(name)
            rows = _plain_rows(sheet)
            clues = [*ERROR_OR_FORMULA, *HIDING]
            if self.looks:
                clues.append(rf"""s=["'](?:{"|".join(self.looks)})["']""".encode())
            if "0" in self.looks or self._holds(part, [re.compile(clue) for clue in clues]):
                rows = _corrected(rows, self._corrections(part, hidden))
            areas = [
                Area(top + 1, left, bottom + 1, right)
                for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
            ]
            yield from with_merges(rows, areas) if areas else rows

    def hidden_columns(self, part: str) -> dict[int, Container[int]]:
        found: dict[int, Container[int]] = {}
        with self.archive.open(part) as file:
            for one in trees.pieces(file, ["{*}sheetFormatPr", "{*}col", "{*}row", "{*}sheetData"]):
                if one.tag.endswith(("row", "sheetData")):
                    break
                columns = whole_columns(int(one.get("min", 1)) - 1, int(one.get("max", 0)))
                if float(one.get("defaultColWidth", 1)) == 0:
                    found = whole_columns(0, MAX_COLUMNS)
                elif one.get("hidden") in ("1", "true") or float(one.get("width", 1)) == 0:
                    found |= columns
                else:
                    for column in columns:
                        found.pop(column, None)
        return found

    def _inspect(self) -> None:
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
        trees.require_few_nodes(content := self.archive.read(part))
        return etree.fromstring(content, etree.XMLParser(resolve_entities=False, encoding="utf-8"))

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

    def _corrections(self, part: str, hidden: set[int]) -> Rows:
        line = 0
        with self.archive.open(part) as file:
            for row in trees.pieces(file, ["{*}row", "{*}sheetData"]):
                if row.tag.endswith("sheetData"):
                    return
                line, column = int(row.get("r", line + 1)), -1
                if line > MOST_LINES:
                    raise damaged()
                if row.get("hidden") in ("1", "true") or float(row.get("ht", 1)) == 0:
                    hidden.add(line)
                namespace = row.tag.removesuffix("row")
                found = []
                for cell in row:
                    if address := cell.get("r"):
                        column = column_index_from_string(address.rstrip("0123456789")) - 1
                    else:
                        column += 1
                    if value := self._correction(cell, namespace):
                        found.append((column, value))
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


def _try_elsewhere(content: bytes, unpacked: int, names: list[str]) -> None:
    """It may take memory and time in proportion to what it holds."""
    allowed = (150 * limits.MEGABYTE + 3 * unpacked, 5 + unpacked // (5 * limits.MEGABYTE))
    command = [sys.executable, "-P", TRIAL, *map(str, allowed), *names]
    outcome = subprocess.run(command, input=content, capture_output=True, check=False)
    if outcome.returncode < 0 or b"MemoryError" in outcome.stderr:
        raise too_sparse()
    if outcome.returncode:
        log.warning("A workbook could not be opened: %s", outcome.stderr[-500:])
        raise damaged()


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
