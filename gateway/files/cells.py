"""What a spreadsheet's cell can be, beyond plain text, a number or a date."""

import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from core import signs
from core.refusals import Invalid

# Each row with the number of the line on which it starts.
Rows = Iterator[tuple[int, Sequence[Any]]]
MAX_COLUMNS = 52
EVERY_LINE = range(2**31)
# Once a sheet is saved as text, its errors are only these words.
ERROR_WORDS = frozenset(
    [
        "#N/A",
        "#VALUE!",
        "#REF!",
        "#DIV/0!",
        "#NAME?",
        "#NUM!",
        "#NULL!",
        "#SPILL!",
        "#CALC!",
        "#FIELD!",
        "#BLOCKED!",
        "#CONNECT!",
        "#BUSY!",
        "#UNKNOWN!",
        "#GETTING_DATA",
        "#ERROR!",
        "#Н/Д",
        "#ЗНАЧ!",
        "#ССЫЛКА!",
        "#ДЕЛ/0!",
        "#ИМЯ?",
        "#ЧИСЛО!",
        "#ПУСТО!",
        "#ПЕРЕНОС!",
        "#ВЫЧИСЛ!",
    ]
).union(
    ("#" * width for width in range(3, 256)),
    # LibreOffice numbers its own.
    (f"{word}:{number}" for word in ("Err", "Ошибка") for number in range(501, 541)),
)
FORMAT_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|(?![DMY]{3})[A-Z]{3}|.', re.DOTALL)
SIGN_IN_FORMAT = re.compile(rf"(?<!\w)(?![a-z]{{3}}\b){signs.SIGN}(?!\w)")
NAMED_FORMATS = {"Percent": "0.00%", "Euro Currency": "0.00€"}


@dataclass
class Width:
    """How many cells a CSV row should have: as the last one, until the header is found."""

    cells: int = 0
    is_the_headers: bool = False


class Grid(NamedTuple):
    """One way to read a file: with a delimiter, or as one of its visible sheets."""

    delimiter: str
    rows: Rows
    sheet: str = ""
    # The lines that the sheet does not show. Each is known by the time that its row is read.
    hidden: Container[int] = ()
    width: Width | None = None
    # For each column that hides something, the lines on which it does.
    hidden_columns: Mapping[int, Container[int]] = {}


def whole_columns(first: int, after: int) -> dict[int, Container[int]]:
    return dict.fromkeys(range(max(0, first), min(after, MAX_COLUMNS)), EVERY_LINE)


class Unclosed(list[str]):
    """The cells of a CSV line that opens a quotation mark and does not close it."""


@dataclass(frozen=True, slots=True)
class Look:
    """What a number format adds to the meaning of its number."""

    # A percentage shows a hundred times what it holds.
    scale: int = 1
    # A per cent sign, or a currency's.
    sign: str = ""
    # For a code such as 000-000: its text, with None in the place of each digit.
    mask: tuple[str | None, ...] = ()

    def masked(self, whole: int) -> str:
        places = self.mask.count(None)
        digits = str(whole).zfill(places)
        extra = len(digits) - places
        pieces = iter([digits[: extra + 1], *digits[extra + 1 :]])
        return "".join(next(pieces) if part is None else part for part in self.mask).strip()


@dataclass(frozen=True, slots=True)
class Formatted:
    number: float
    look: Look


@dataclass(frozen=True, slots=True)
class Broken:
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


class Area(NamedTuple):
    """Merged cells: lines from one, columns from zero, both ends included."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass(frozen=True, slots=True)
class Merged:
    value: Any
    area: Area
    is_below: bool
    is_beside: bool

    def __str__(self) -> str:
        """Only the first cell has content of its own."""
        return "" if self.is_below or self.is_beside else str(self.value)


def too_sparse() -> Invalid:
    return Invalid(
        "The workbook is too large to read. Delete what lies far from the table, or save the "
        "table as CSV."
    )


def too_wide() -> Invalid:
    return Invalid("The workbook has values beyond column AZ, or declares XML entities.")


@lru_cache(maxsize=1000)
def look_of(number_format: str) -> Look | None:
    """None if the format changes no meaning. Only its part for positive numbers counts."""
    parts: list[str | None] = []
    scale, is_code, sign = 1, True, ""
    for token in FORMAT_TOKEN.findall(NAMED_FORMATS.get(number_format, number_format[:255])):
        if token == ";":
            break
        if token.lower() in ("d", "m", "y", "h", "s", "@"):
            return None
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
        return Look(scale, "%")
    if found := SIGN_IN_FORMAT.search(words):
        sign = sign or found[0]
    mask = tuple(parts) if is_code and None in parts and parts != [None] else ()
    return Look(sign=sign, mask=mask) if sign or mask else None


def formatted(number: float, number_format: str) -> float | Formatted:
    look = look_of(number_format)
    return Formatted(number, look) if look else number


class Merger:
    """Spreads each merged value over its area, as the rows go by."""

    def __init__(self) -> None:
        self.by_column: dict[int, tuple[Area, Any]] = {}

    def covers(self, line: int, column: int) -> bool:
        return column in self.by_column and self.by_column[column][0].bottom >= line

    def begin(self, area: Area, value: Any) -> None:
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


def with_merges(rows: Rows, areas: Iterable[Area]) -> Rows:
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
