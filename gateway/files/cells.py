"""The types that all table readers return: a grid of plain, formatted, merged or error cells.

It also interprets Excel's number formats, which can change what a cell appears to hold.
"""

import re
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from core import currency_symbols
from core.refusals import Invalid

# Each row with the number of the line on which it starts.
Rows = Iterator[tuple[int, Sequence[Any]]]
MAX_COLUMNS = 52
MOST_LINES = 1_048_576
# A row below this height in points, or a column below this width in characters, is hidden.
LEAST_HEIGHT, LEAST_WIDTH = 3, 0.5
# The texts that error cells become when a sheet is saved as CSV.
ERROR_WORDS = frozenset(
    re.findall(
        r"\S+",
        "#N/A #VALUE! #REF! #DIV/0! #NAME? #NUM! #NULL! #SPILL! #CALC! #FIELD! #BLOCKED! #CONNECT! "
        "#BUSY! #UNKNOWN! #GETTING_DATA #ERROR! #Н/Д #ЗНАЧ! #ССЫЛКА! #ДЕЛ/0! #ИМЯ? #ЧИСЛО! #ПУСТО! "
        "#ПЕРЕНОС! #ВЫЧИСЛ!",
    )
).union(
    ("#" * width for width in range(3, 256)),
    # LibreOffice's numbered errors.
    (f"{word}:{number}" for word in ("Err", "Ошибка") for number in range(501, 541)),
)
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
FORMAT_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|(?![DMY]{3})[A-Z]{3}|.', re.DOTALL)
SIGN_IN_FORMAT = re.compile(rf"(?<!\w)(?![a-z]{{3}}\b){currency_symbols.SYMBOL}(?!\w)")
NAMED_FORMATS = {"Percent": "0.00%", "Euro Currency": "0.00€"}


@dataclass
class Width:
    """How many cells a CSV row should have: as many as the header, or until then the last row."""

    cells: int = 0
    is_the_headers: bool = False


class Grid(NamedTuple):
    """One candidate reading of a file: CSV with a given delimiter, or one visible sheet."""

    delimiter: str
    rows: Rows
    sheet: str = ""
    # Hidden line numbers. A reader may fill this lazily, by the time that it yields the row.
    hidden: Container[int] = ()
    width: Width | None = None
    hidden_columns: Container[int] = ()
    counts_from_1904: bool = False
    # True if the encoding was guessed and is not Unicode.
    may_be_garbled: bool = False


def is_filled(cells: Sequence[Any]) -> bool:
    if cells and cells[0] == "" and cells.count("") == len(cells):  # A fast path for empty rows.
        return False
    return any(str(cell).strip(" \t\xa0\x1a") for cell in cells)


def columns_between(first: int, after: int) -> set[int]:
    return set(range(max(0, first), min(after, MAX_COLUMNS)))


class UnclosedQuoteRow(list[str]):
    """The cells of a CSV line that opens a quotation mark and does not close it."""


@dataclass(frozen=True, slots=True)
class NumberFormat:
    """What a number format adds to the meaning of its number."""

    # A percentage shows a hundred times what it holds.
    scale: int = 1
    # A per cent sign or a currency symbol.
    sign: str = ""
    # For a code such as 000-000: its text, with None in the place of each digit.
    mask: tuple[str | None, ...] = ()

    # Which values the format hides or misrepresents: "+" positive, "-" negative and "@" text.
    disguised: str = ""

    def disguises(self, value: object) -> bool:
        if isinstance(value, int | float):
            return bool(value) and ("+" if value > 0 else "-") in self.disguised
        return bool(value) and ("@" if isinstance(value, str) else "+") in self.disguised

    def masked(self, whole: int) -> str:
        places = self.mask.count(None)
        digits = str(whole).zfill(places)
        extra = len(digits) - places
        pieces = iter([digits[: extra + 1], *digits[extra + 1 :]])
        return "".join(next(pieces) if part is None else part for part in self.mask).strip()


@dataclass(frozen=True, slots=True)
class Formatted:
    number: float
    look: NumberFormat


@dataclass(frozen=True, slots=True)
class ErrorCell:
    """An error value, or a formula with no stored result."""

    error: str = ""

    def __str__(self) -> str:
        return self.error or "="

    def refusal(self) -> Invalid:
        if self.error:
            return Invalid("The cell shows the error {error}. Correct it.", error=self.error[:20])
        return Invalid(
            "The cell is a formula with no stored value. Open the file in Excel, and save it again."
        )


class DisguisedCell(ErrorCell):
    """A value that its number format hides, or shows as another."""

    def refusal(self) -> Invalid:
        return Invalid(
            "The cell's number format hides its value, or shows another. Format it as General."
        )


class MergedRange(NamedTuple):
    """A range of merged cells, with both ends included. Lines count from 1 and columns from 0."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass(frozen=True, slots=True)
class Merged:
    value: Any
    area: MergedRange
    is_below: bool
    is_beside: bool

    def __str__(self) -> str:
        """Only the first cell of a merged range has content of its own."""
        return "" if self.is_below or self.is_beside else str(self.value)


def damaged() -> Invalid:
    return Invalid("The workbook is damaged or has a password. Save it again as xlsx.")


@contextmanager
def refusing_damage() -> Iterator[None]:
    try:
        yield
    except Invalid:
        raise
    except MemoryError:
        raise too_sparse() from None
    except Exception as error:  # Parsers raise arbitrary errors on a damaged file.
        raise damaged() from error


def too_sparse() -> Invalid:
    return Invalid(
        "The workbook is too large to read. Delete what lies far from the table, or save the "
        "table as CSV."
    )


def too_wide() -> Invalid:
    return Invalid("The workbook has values beyond column AZ, or declares XML entities.")


@lru_cache(maxsize=1000)
def parse_number_format(number_format: str) -> NumberFormat | None:
    """Interpret an Excel number format. Returns None if the format changes no meaning."""
    # 1C gives zero a section of its own, before the one for every other number.
    number_format = re.sub(r"^\[=0\][^;]*;(?=[^;]+$)", "", number_format)
    disguised = _disguised_by(number_format[:255])
    parts: list[str | None] = []
    scale, is_code, sign = 1, True, ""
    for token in FORMAT_TOKEN.findall(NAMED_FORMATS.get(number_format, number_format[:255])):
        if token == ";":
            break
        if token.lower() in ("d", "m", "y", "h", "s", "@"):
            return NumberFormat(disguised=disguised) if disguised else None
        if token == "0":
            parts.append(None)
        elif token in ("#", "?", ",", "General", "E") or (token == "." and parts[-1:] == [None]):
            is_code = False
            parts.append(" ")
        elif token.startswith("[$"):
            sign = token[2:-1].partition("-")[0].strip() or sign
        elif token[0] not in "[_*":
            scale *= 100 if token == "%" else 1
            parts.append(token.strip('"').removeprefix("\\"))
    words = "".join(" " if part is None else part for part in parts)
    if "%" in words:
        return NumberFormat(scale, "%", disguised=disguised)
    if found := SIGN_IN_FORMAT.search(words):
        sign = sign or found[0]
    mask = tuple(parts) if is_code and None in parts and parts != [None] else ()
    return NumberFormat(1, sign, mask, disguised) if sign or mask or disguised else None


def _disguised_by(number_format: str) -> str:
    """Which values a format hides or misrepresents, as in `Look.disguised`.

    A format's sections are for positive numbers, negative numbers, zero and text, unless it has
    conditions.
    """
    bare = re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', lambda one: _literal(one[0]), number_format)
    parts = bare.split(";")
    # A truthful section shows the value, not scaled to thousands, with no literal digit beside it.
    is_true = [
        re.search(r"[0#?@]|[^\W\d]", part)
        and not re.search(r"[0#?],+(?![0#?,])|[0#?][1-9]|^[1-9]+[0#?]", part)
        for part in parts
    ]
    if not number_format:
        return ""
    if re.search(r"\[[<>=]", number_format):
        return "" if all(is_true) else "+-@"
    shows_minus = is_true[0] if len(parts) < 2 else is_true[1] and re.search("[-(@]", parts[1])
    shows_text = len(parts) < 4 or "@" in parts[3]
    return "+" * (not is_true[0]) + "-" * (not shows_minus) + "@" * (not shows_text)


def _literal(token: str) -> str:
    """Reduce a format's literal text to what matters: a digit, or a sign of a negative number."""
    if token[0] in '"\\':
        return "1" if re.match(r".[\s.,]*\d", token) else "-" * bool(re.search("[-−(]", token))
    return "-" if token.lower() == "[red]" else ""


def formatted(value: Any, number_format: str) -> Any:
    if not (look := parse_number_format(number_format)):
        return value
    if look.disguises(value):
        return DisguisedCell()
    return Formatted(value, look) if isinstance(value, float) else value


class Merger:
    """Copies each merged value to every cell of its range, while the rows are streamed."""

    def __init__(self) -> None:
        self.by_column: dict[int, tuple[MergedRange, Any]] = {}

    def covers(self, line: int, column: int) -> bool:
        return column in self.by_column and self.by_column[column][0].bottom >= line

    def begin(self, area: MergedRange, value: Any) -> None:
        for column in range(area.left, min(area.right + 1, MAX_COLUMNS)):
            self.by_column[column] = area, value

    def spread(self, line: int, cells: Sequence[Any]) -> Sequence[Any]:
        if not self.by_column:
            return cells
        row = [*cells, *[""] * (max(self.by_column) + 1 - len(cells))]
        for column, (area, value) in list(self.by_column.items()):
            if area.top <= line <= area.bottom:
                is_empty = isinstance(value, str) and not value.strip()
                row[column] = (
                    "" if is_empty else Merged(value, area, line > area.top, column > area.left)
                )
            if line >= area.bottom:
                del self.by_column[column]
        return row


def with_merges(rows: Rows, areas: Iterable[MergedRange]) -> Rows:
    ahead, merger = sorted(areas, reverse=True), Merger()
    for line, cells in rows:
        while ahead and ahead[-1].top <= line:
            area = ahead.pop()
            is_filled = area.top == line and area.left < len(cells)
            merger.begin(area, cells[area.left] if is_filled else "")
        yield line, merger.spread(line, cells)


def put(row: list[Any], column: int, value: Any) -> None:
    if value == "":
        return
    if not 0 <= column < MAX_COLUMNS:
        raise too_wide()
    row += [""] * (column + 1 - len(row))
    row[column] = value
