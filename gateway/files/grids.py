"""From a file's bytes to rows of cells: CSV in any usual encoding, or an Excel workbook."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

from core.refusals import Invalid
from gateway.files import limits, markup, xls, xlsx
from gateway.files.cells import Grid

DELIMITERS = ",;\t|"
ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MARKUP = re.compile(r"\s*(?=<[!?a-z]).*?(<table|<html|Workbook)", re.IGNORECASE | re.DOTALL)
DECLARED_ENCODING = re.compile(rb"""(?:charset|encoding)\s*=\s*["']?([\w-]{1,20})""", re.IGNORECASE)


def grids(content: bytes, max_rows: int = limits.MAX_ROWS) -> Iterator[Grid]:
    limits.require_size(len(content))
    if content.startswith((ZIP, OLD_EXCEL)):
        yield from (xlsx if content.startswith(ZIP) else xls).sheets(content)
        return
    if _is_markup(content):
        limits.require_size(len(content), limits.MAX_XML_BYTES)
        yield from markup.sheets(_decode_markup(content))
        return
    most = max(max_rows, limits.MAX_ROWS)  # A smaller limit is checked as the rows are read.
    if content.count(b"\n") > most + 1000 and content.count(b",") + content.count(b";") > most:
        raise limits.too_many_rows(most)
    encoding = _encoding(content)
    for delimiter in DELIMITERS:
        yield Grid(delimiter, _csv_rows(content, encoding, delimiter))


def decode(content: bytes) -> str:
    return content.decode(_encoding(content))


def _is_markup(content: bytes) -> bool:
    """Its Latin letters are enough to tell, whatever the encoding."""
    start = content[:200_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(MARKUP.match(start.decode("latin-1")))


def _decode_markup(content: bytes) -> str:
    """Valid UTF-8 is no accident, so it outweighs what the page declares."""
    with suppress(UnicodeError):
        if b"\0" not in content[:200]:
            return content.decode("utf-8-sig")
    with suppress(LookupError, UnicodeError):
        if declared := DECLARED_ENCODING.search(content[:5000]):
            name = codecs.lookup(declared[1].decode()).name
            if name.startswith(("cp", "iso8859", "koi8", "kz", "ptcp", "mac")):
                return content.decode(name)
    return decode(content)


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
