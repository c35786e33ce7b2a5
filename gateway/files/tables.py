"""From a grid to clean columns: find the header, and settle how numbers and dates are spelt."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from itertools import islice
from typing import Any

from core import spelling
from core.fields import Day, Field, Moment, Number
from core.refusals import Invalid, Refusal
from gateway.files import limits
from gateway.files.grids import Grid, grids

# A title, notes and empty rows may stand above the header.
HEADER_WITHIN_ROWS = 50
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
# How exports, ours included, stop a spreadsheet from running or reshaping a text.
GUARDED = re.compile(r"""'('*[=+\-@].*)|="([^"]*)\"""", re.DOTALL)


@dataclass
class Table:
    columns: list[str]
    lines: list[int] = field(default_factory=list)
    rows: list[tuple[str, ...]] = field(default_factory=list)
    # Rows that are wrong whatever their values mean, by line.
    faults: dict[int, Refusal] = field(default_factory=dict)
    ignored_columns: list[str] = field(default_factory=list)


def read_table(
    content: bytes, fields: Sequence[Field[Any]], max_rows: int = limits.MAX_ROWS
) -> Table:
    grid, header = _find_header(content, fields)
    by_column = {one.column: one for one in fields}
    places = [place for place, name in enumerate(header) if name in by_column]
    table = Table([header[place] for place in places])
    table.ignored_columns = [name for name in header if name and name not in (*by_column, "at")]
    cells = _read_columns(grid, header, places, table, max_rows)

    typed = [(by_column[name], column) for name, column in zip(table.columns, cells, strict=True)]
    style = _Style(grid.delimiter, typed)
    for number, (one, column) in enumerate(typed):
        if one.column == "reference" and grid.delimiter:
            continue
        spelt = {cell: style.canonical(one, cell) for cell in set(column)}
        for line, cell in zip(table.lines, column, strict=True) if style.doubtful else ():
            if cell in style.doubtful:
                table.faults.setdefault(line, style.doubtful[cell].about(one.column))
        style.doubtful = {}
        cells[number] = [spelt[cell] for cell in column]
    table.rows = list(zip(*cells, strict=True))
    return table


def _find_header(content: bytes, fields: Sequence[Field[Any]]) -> tuple[Grid, list[str]]:
    required = [one.column for one in fields if one.required]
    nearest: tuple[int, list[str]] = (1, required)
    unreadable = None
    for grid in grids(content):
        try:
            for line, cells in islice(grid.rows, HEADER_WITHIN_ROWS):
                names = [
                    re.sub(r"[\s-]+", "_", str(cell).translate(INVISIBLE).strip().lower())
                    for cell in cells
                ]
                missing = [column for column in required if column not in names]
                if not missing:
                    for one in fields:
                        if names.count(one.column) > 1:
                            raise _Repeated(
                                "Line {line}: the column {name} appears twice.",
                                line=line,
                                name=one.column,
                            )
                    return grid, names
                if len(missing) < len(nearest[1]):
                    nearest = line, missing
        except _Repeated:
            raise
        except Invalid as refusal:  # It may only be the wrong delimiter.
            unreadable = unreadable or refusal
    if unreadable and nearest[1] == required:
        raise unreadable
    raise Invalid(
        "Line {line}: the header lacks these columns: {names}.", line=nearest[0], names=nearest[1]
    )


class _Repeated(Invalid):
    pass


class _Cleaned(dict[Any, Any]):
    """Cleans each distinct cell once, and shares the result among the rows that repeat it."""

    def __missing__(self, cell: Any) -> Any:
        cleaned = cell
        if isinstance(cell, str):
            cleaned = (
                cell if cell.isascii() and cell.isprintable() else cell.translate(INVISIBLE)
            ).strip()
            if cleaned.startswith(("'", "=")) and (guarded := GUARDED.fullmatch(cleaned)):
                cleaned = guarded[1] or guarded[2]
        if len(self) < 200_000:
            self[cell] = cleaned
        return cleaned


def _read_columns(
    grid: Grid, header: list[str], places: list[int], table: Table, max_rows: int
) -> list[list[Any]]:
    columns: list[list[Any]] = [[] for _ in places]
    cleaners = [_Cleaned() for _ in places]
    rows = _filled_rows(grid, max(place for place, name in enumerate(header) if name) + 1, table)
    while chunk := list(islice(rows, 20_000)):
        if len(table.lines) > max_rows:
            raise limits.too_many_rows(max_rows)
        for place, column, cleaner in zip(places, columns, cleaners, strict=True):
            column += [cleaner[row[place]] for row in chunk]
    return columns


def _filled_rows(grid: Grid, width: int, table: Table) -> Iterator[Sequence[Any]]:
    for line, cells in grid.rows:
        if not any(str(cell).strip(" \t\xa0\x1a") for cell in cells):
            continue
        if len(cells) < width:
            cells = [*cells, *[""] * (width - len(cells))]
        elif len(cells) > width and grid.delimiter and any(cell.strip() for cell in cells[width:]):
            table.faults[line] = Invalid(
                "The row has more values than the header has columns. Put a value that holds "
                "“{mark}” in quotes.",
                mark=grid.delimiter,
            )
        table.lines.append(line)
        yield cells


class _Style:
    """How this file writes numbers and dates, as far as its own cells show."""

    def __init__(self, delimiter: str, typed: Sequence[tuple[Field[Any], list[Any]]]) -> None:
        def texts(*kinds: type) -> set[str]:
            columns = (set(column) for one, column in typed if isinstance(one, kinds))
            return {cell for column in columns for cell in column if isinstance(cell, str)}

        numbers, dates = texts(Number), texts(Day, Moment)
        self.marks = {spelling.decimal_mark(text) for text in numbers} - {""}
        self.groups_with_dots = any(re.search(r"\.[0-9]{3}[.,]", text) for text in numbers)
        self.order = _only({spelling.date_order(text) for text in dates} - {""})
        # Semicolons, spaced thousands and dotted dates go with a decimal comma.
        self.leans_to_comma = delimiter == ";" or (
            delimiter != ","
            and (
                any(re.search(r"[0-9]\s[0-9]", text) for text in numbers)
                or any(re.match(r"[0-9]{1,2}\.[0-9]{1,2}\.", text) for text in dates)
            )
        )
        self.doubtful: dict[str, Refusal] = {}

    def canonical(self, one: Field[Any], cell: Any) -> str:
        """The cell as text that its field can read with no knowledge of the file."""
        if not isinstance(cell, str):
            return _from_workbook(cell, is_number=isinstance(one, Number))
        try:
            if isinstance(one, Number) and spelling.TWO_WAY_NUMBER.fullmatch(cell):
                return self._two_way_number(one, cell)
            if isinstance(one, Day | Moment) and self.order:
                return spelling.read_moment(cell, self.order).isoformat()
        except Invalid:
            pass  # The field gives the same refusal, with its row's other faults.
        return cell

    def _two_way_number(self, one: Number[Any], cell: str) -> str:
        mark = _only(self.marks)
        if not self.marks and self.leans_to_comma and one.places >= 3 and "," in cell:
            mark = ","
        if "." in cell and "," in self.marks and not self.groups_with_dots:
            try:
                spelling.read_number(cell)
            except Invalid as refusal:
                self.doubtful[cell] = refusal
                raise
        return _plain(spelling.read_number(cell, mark))


def _only(found: Iterable[str]) -> str:
    return "".join(found) if len(list(found)) == 1 else ""


def _plain(number: Decimal) -> str:
    text = f"{number:f}"
    return f"{text}0" if spelling.TWO_WAY_NUMBER.fullmatch(text) else text


def _from_workbook(cell: Any, *, is_number: bool) -> str:
    if isinstance(cell, float):
        # Excel keeps fifteen digits; the rest is noise from its binary fractions.
        number = Decimal(f"{cell:.15g}")
        return _plain(number) if is_number else f"{number:f}"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)
