"""Reads the visible sheets of an .xlsx workbook.

Calamine reads values fast, but loses number formats and which rows are hidden, and gives errors as
empty cells. If a sheet may have any of those, its XML is also streamed to recover them.
"""

import io
import posixpath
import re
from collections.abc import Iterator, Sequence
from heapq import merge
from itertools import groupby
from operator import itemgetter

from lxml import etree
from lxml.etree import _Element as Element
from openpyxl.utils import column_index_from_string
from python_calamine import CalamineSheet, CalamineWorkbook

from core.refusals import Invalid
from gateway.files import archives, limits, trial, xml_limits
from gateway.files.cells import (
    LEAST_HEIGHT,
    LEAST_WIDTH,
    MAX_COLUMNS,
    MOST_LINES,
    DisguisedCell,
    ErrorCell,
    Formatted,
    Grid,
    MergedRange,
    NumberFormat,
    Rows,
    columns_between,
    damaged,
    parse_number_format,
    put,
    refusing_damage,
    too_sparse,
    too_wide,
    with_merges,
)

FAR_CELL_OR_DTD = re.compile(
    rb"""<!DOCTYPE|<(?:\w+:)?c\s[^<>]{0,99}?"""
    rb"""r=["'](?:[B-Z][A-Z]|[A-Z]{3})\d+["'][^<>]{0,99}(?<!/)>"""
)
ERROR_OR_FORMULA = (rb'"e"', rb"'e'", rb"<f[\s>/]", rb":f[\s>/]")
# Signs that a sheet may hide something: anything but a plain "not hidden", a height of ten points
# or more, or a plain style number.
MAY_HIDE = (
    rb"""hidden(?!="0"|="false")""",
    rb"""ht(?<![a-z]ht)\s*=(?!"[1-9][0-9]+(?:\.[0-9]+)?")""",
    rb"""RowHeight(?!="[1-9][0-9]+(?:\.[0-9]+)?")""",
    rb"""s(?<=\ss)\s*=(?!"(?:0|[1-9][0-9]*)")""",
    rb"&#",
)
# The other built-in formats take their currency from the viewer's computer, so they state none.
BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
NO = ("0", "false")


def sheets(content: bytes, most_unpacked: int) -> Iterator[Grid]:
    with refusing_damage():
        book = _Workbook(content, most_unpacked)
    for name, part in book.visible.items():
        hidden: set[int] = set()
        with refusing_damage():
            columns = book.hidden_columns(part)
        yield Grid("", book.rows(name, part, hidden), name, hidden, None, columns, book.is_1904)


class _Workbook:
    def __init__(self, content: bytes, most_unpacked: int) -> None:
        self.archive = archives.open_archive(content)
        # Some Windows programs name the parts with backslashes.
        self.parts = {one.filename.replace("\\", "/"): one for one in self.archive.infolist()}
        if len({name.lower() for name in self.parts}) < len(self.archive.infolist()):
            raise damaged()  # With duplicate names, our two readers might read different parts.
        unpacked = sum(part.file_size for part in self.archive.infolist())
        limits.require_size(unpacked, most_unpacked)
        if unpacked > max(limits.MAX_PIECE_BYTES, limits.MAX_COMPRESSION_RATIO * len(content)):
            raise too_sparse()
        self._inspect()
        self.outline = self._parse("xl/workbook.xml")
        self.visible = self._visible_parts()
        if len(set(self.visible.values())) < len(self.visible):
            raise damaged()
        trial.run(content, trial.WORKBOOK, unpacked, *list(self.visible)[: limits.MAX_SHEETS])
        self.values = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.looks = self._looks()
        # A program that cannot calculate stores 0 for each formula, and leaves the rest to Excel.
        self.is_uncalculated = self._has_flag("calcPr", "fullCalcOnLoad")
        self.is_1904 = self._has_flag("workbookPr", "date1904")

    def _has_flag(self, tag: str, flag: str) -> bool:
        return any(one.get(flag, "0") not in NO for one in self.outline.iter(f"{{*}}{tag}"))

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
        with refusing_damage():
            sheet = self.values.get_sheet_by_name(name)
            rows = _plain_rows(sheet)
            clues = [*ERROR_OR_FORMULA, *MAY_HIDE]
            if self.looks:
                clues.append(rf"""s=["'](?:{"|".join(self.looks)})["']""".encode())
            if "0" in self.looks or self._contains(part, [re.compile(clue) for clue in clues]):
                rows = _corrected(rows, self._corrections(part, hidden))
            areas = [
                MergedRange(top + 1, left, bottom + 1, right)
                for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
            ]
            yield from with_merges(rows, areas) if areas else rows

    def hidden_columns(self, part: str) -> set[int]:
        found: set[int] = set()
        with self.archive.open(self.parts[part]) as file:
            for one in xml_limits.stream_elements(
                file, ["{*}sheetFormatPr", "{*}col", "{*}row", "{*}sheetData"]
            ):
                if one.tag.endswith(("row", "sheetData")):
                    break
                columns = columns_between(int(one.get("min", 1)) - 1, int(one.get("max", 0)))
                if float(one.get("defaultColWidth", 1)) < LEAST_WIDTH:
                    found = columns_between(0, MAX_COLUMNS)
                elif one.get("hidden", "0") not in NO or float(one.get("width", 1)) < LEAST_WIDTH:
                    found |= columns
                else:
                    found -= columns
        return found

    def _inspect(self) -> None:
        if "xl/workbook.xml" not in self.parts:
            raise Invalid("This archive is not an Excel workbook. Send CSV, xlsx or xls.")
        if any(self._contains(part, [FAR_CELL_OR_DTD]) for part in self.parts):
            raise too_wide()

    def _contains(self, part: str, patterns: Sequence[re.Pattern[bytes]]) -> bool:
        with self.archive.open(self.parts[part]) as file:
            text = b""
            while block := file.read(limits.MEGABYTE):
                text = text[-200:] + block
                if any(pattern.search(text) for pattern in patterns):
                    return True
        return False

    def _parse(self, part: str) -> Element:
        limits.require_size(self.parts[part].file_size, limits.MAX_XML_BYTES)
        xml_limits.require_few_nodes(content := self.archive.read(self.parts[part]))
        return etree.fromstring(content, etree.XMLParser(resolve_entities=False, encoding="utf-8"))

    def _looks(self) -> dict[str, NumberFormat]:
        """The formats that change a number's meaning, by style number."""
        if "xl/styles.xml" not in self.parts:
            return {}
        styles = self._parse("xl/styles.xml")
        formats = BUILT_IN_FORMATS | {
            one.get("numFmtId"): one.get("formatCode", "")
            for one in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        return {
            str(number): look
            for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
            if (look := parse_number_format(formats.get(style.get("numFmtId"), "")))
        }

    def _corrections(self, part: str, hidden: set[int]) -> Rows:
        line, height = 0, LEAST_HEIGHT
        with self.archive.open(self.parts[part]) as file:
            for row in xml_limits.stream_elements(
                file, ["{*}sheetFormatPr", "{*}row", "{*}sheetData"]
            ):
                if row.tag.endswith("sheetData"):
                    return
                if row.tag.endswith("sheetFormatPr"):
                    if row.get("customHeight", "0") not in NO:
                        height = row.get("defaultRowHeight", height)
                    continue
                line, column = int(row.get("r", line + 1)), -1
                if line > MOST_LINES:
                    raise damaged()
                if row.get("hidden", "0") not in NO or float(row.get("ht", height)) < LEAST_HEIGHT:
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

    def _correction(self, cell: Element, namespace: str) -> ErrorCell | Formatted | None:
        kind, stored, is_formula = cell.get("t", "n"), None, False
        for child in cell:
            tag = child.tag
            if tag == namespace + "v":
                stored = child.text or ""
            elif tag == namespace + "f":
                is_formula = True
        if kind == "e":
            return ErrorCell(stored or "#N/A")
        if is_formula and kind != "inlineStr":
            # Only a formula that gives text can have given an empty result.
            is_missing = stored is None or (not stored and kind != "str")
            if is_missing or (self.is_uncalculated and stored in ("", "0")):
                return ErrorCell()
        if not (look := self.looks.get(str(int(cell.get("s") or 0)))):
            return None
        number = float(stored) if kind == "n" and stored else None
        if look.disguises("".join(cell.itertext()) if number is None else number):
            return DisguisedCell()
        return None if number is None else Formatted(number, look)


def _plain_rows(sheet: CalamineSheet) -> Rows:
    if sheet.start:
        margin = [""] * sheet.start[1]
        for line, cells in enumerate(sheet.iter_rows(), start=1):
            yield line, [*margin, *cells] if margin else cells


def _corrected(rows: Rows, corrections: Rows) -> Rows:
    """Merge the corrections into the rows. Either stream may have a line that the other lacks."""
    both = merge(
        ((line, cells, ()) for line, cells in rows),
        ((line, (), found) for line, found in corrections),
        key=itemgetter(0),
    )
    last = 0
    for line, pieces in groupby(both, itemgetter(0)):
        if line < last:
            raise damaged()
        row: list[object] = []
        for _line, cells, found in pieces:
            row += cells
            for column, value in found:
                put(row, column, value)
        last = line
        yield line, row
