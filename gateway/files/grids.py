"""From a file's bytes to rows of cells: CSV in any usual encoding, or an Excel workbook."""

import codecs
import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from python_calamine import CalamineError, CalamineWorkbook

from core.refusals import Invalid
from gateway.files import limits

DELIMITERS = ",;\t|"
ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The reader lays a sheet out in full, so one stray cell far to the right could exhaust memory.
FAR_CELL_OR_DTD = re.compile(
    rb"""<!DOCTYPE|<(?:\w+:)?c\s[^>]*?r=["'](?:[B-Z][A-Z]|[A-Z]{3,})\d+["'][^>]*(?<!/)>"""
)


class Grid(NamedTuple):
    """One way to read a file. The caller takes the one in which it finds its header."""

    delimiter: str
    # Each row with the number of the line on which it starts.
    rows: Iterator[tuple[int, Sequence[Any]]]


def grids(content: bytes) -> Iterator[Grid]:
    limits.require_size(len(content))
    if content.startswith((ZIP, OLD_EXCEL)):
        yield from _sheets(content)
        return
    if (
        content.count(b"\n") > limits.MAX_ROWS + 1000
        and content.count(b",") + content.count(b";") > limits.MAX_ROWS
    ):
        raise limits.too_many_rows(limits.MAX_ROWS)
    encoding = _encoding(content)
    for delimiter in DELIMITERS:
        yield Grid(delimiter, _csv_rows(content, encoding, delimiter))


def decode(content: bytes) -> str:
    return content.decode(_encoding(content))


def _encoding(content: bytes) -> str:
    marked = next((name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if not marked and b"\0" in (start := content[:200]):
        # In UTF-16, half of each Latin letter, digit and separator is a zero byte.
        marked = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked or not _looks_cyrillic(content):
            raise Invalid(
                "Line {line} is not UTF-8, UTF-16, Windows-1251 or KZ-1048. Save the file as "
                "UTF-8.",
                line=content.count(b"\n", 0, error.start) + 1,
            ) from None
        # It spells Russian exactly as Windows-1251 does, and adds the Kazakh letters.
        return "kz1048"
    return marked or "utf-8"


def _looks_cyrillic(content: bytes) -> bool:
    """Cyrillic letters come in words of their own; accents sit among Latin ones."""
    sample = content[: 4 * limits.MEGABYTE]
    if b"\x98" in content or b"\0" in sample or re.search(rb"(?:[\xd0\xd1][\x80-\xbf]){4}", sample):
        return False
    among_latin = len(re.findall(rb"[a-z][\xc0-\xff]|[\xc0-\xff][a-z]", sample))
    return among_latin <= len(re.findall(rb"[\xc0-\xff]{2}", sample))


def _csv_rows(content: bytes, encoding: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    text = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote would swallow the rows after it, without a word.
            if reader.line_num > line and _swallows_rows(cells, delimiter):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise Invalid(
            "Line {line} cannot be read: a quotation mark is not closed.", line=line
        ) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    return any(
        "\n" in cell and cell.count(delimiter) >= len(cells) and cell is cells[-1] for cell in cells
    )


def _sheets(content: bytes) -> Iterator[Grid]:
    try:
        if content.startswith(ZIP):
            _inspect_archive(content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in workbook.sheet_names:
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield Grid("", enumerate(rows, start=1))
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise Invalid("The workbook is damaged or has a password. Save it again as xlsx.") from None


def _inspect_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.require_size(
            sum(part.file_size for part in archive.infolist()), limits.MAX_UNPACKED_BYTES
        )
        if "xl/workbook.xml" not in archive.namelist():
            raise Invalid("This archive is not an Excel workbook. Send CSV, xlsx or xls.")
        for part in archive.infolist():
            with archive.open(part) as file:
                tail = b""
                while block := file.read(limits.MEGABYTE):
                    if FAR_CELL_OR_DTD.search(tail + block):
                        raise Invalid(
                            "The workbook has values beyond column AZ, or declares XML entities."
                        )
                    tail = block[-200:]
