"""Reads an uploaded table: cleans its cells and marks faulty rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from openpyxl.utils import get_column_letter

from core.fields import Amount, Field, Number, Quantity
from core.messages import Message, msg
from core.refusals import Invalid, Refusal
from gateway.files import charsets, limits
from gateway.files.cells import INVISIBLE, Grid, Merged, Rows, UnclosedQuoteRow, is_filled
from gateway.files.grids import ends_within_a_row
from gateway.files.headers import find_table
from gateway.files.notation import Notation, has_spreadsheet_damage

# A chunk of rows is held with all its cells, and a row may have hundreds of unused ones.
ROWS_AT_ONCE = 1000
# The escapes by which exports, ours included, stop a spreadsheet from evaluating a text.
GUARDED = re.compile(r"""'('*[=+\-@].*)|="([^"]*)\"""", re.DOTALL)
SPLIT_NUMBER = re.compile(r"[^,]*[0-9],[0-9]+(?:\.[0-9]+)?(?:[^0-9,.:/-][^0-9,]{0,9})?")


@dataclass
class Table:
    columns: list[str]
    lines: list[int] = field(default_factory=list)
    rows: list[tuple[str, ...]] = field(default_factory=list)
    # Rows that are wrong whatever their values mean, by line.
    faults: dict[int, Refusal] = field(default_factory=dict)
    ignored_columns: list[str] = field(default_factory=list)
    ignored_sheets: list[str] = field(default_factory=list)

    def remarks(self) -> list[Message]:
        """Notes on the columns and sheets that were ignored."""
        remarks = []
        if names := [name[:40] for name in self.ignored_columns]:
            remarks.append(msg("These columns are ignored: {names}.", names=names))
        if names := [name[:40] for name in self.ignored_sheets[:20]]:
            remarks.append(
                msg("These sheets have no header, and are ignored: {names}.", names=names)
            )
        return remarks


def read_table(
    content: bytes,
    fields: Sequence[Field[Any]],
    max_rows: int = limits.MAX_ROWS,
    *,
    may_be_cut: bool = False,
) -> Table:
    """Read the columns of `fields`. Set `may_be_cut` if the upload may have been truncated."""
    grid, header, other_sheets = find_table(content, fields, max_rows)
    by_column = {one.column: one for one in fields}
    places = [place for place, name in enumerate(header) if name in by_column]
    table = Table([header[place] for place in places], ignored_sheets=other_sheets)
    table.ignored_columns = [name for name in header if name and name not in (*by_column, "at")]
    rows = _marking_shifted_rows(grid, header, by_column, table) if grid.delimiter else grid.rows
    cells = _read_columns(grid._replace(rows=rows), header, places, table, max_rows)
    _refuse_hidden(grid, table, places, cells)
    if grid.may_be_garbled:
        _refuse_garbled(table, cells)
    if may_be_cut and grid.delimiter and table.lines and ends_within_a_row(content):
        table.faults[table.lines[-1]] = Invalid(
            "The last row has no line end, so it may have been cut off. End it with one, or "
            "upload the file as .part and rename it."
        )

    typed = [(by_column[name], column) for name, column in zip(table.columns, cells, strict=True)]
    for one, column in () if grid.delimiter else typed:
        _unmerge(one, column, table)
    notation = Notation(grid, typed)
    for number, (one, column) in enumerate(typed):
        if one.column == "reference" and grid.delimiter and not has_spreadsheet_damage(column):
            continue
        spelt = {cell: notation.canonical(one, cell) for cell in set(column)}
        for line, cell in zip(table.lines, column, strict=True) if notation.doubtful else ():
            if cell in notation.doubtful:
                table.faults.setdefault(line, notation.doubtful[cell].about(one.column))
        notation.doubtful = {}
        cells[number] = [spelt[cell] for cell in column]
    table.rows = list(zip(*cells, strict=True))
    return table


def _refuse_hidden(grid: Grid, table: Table, places: list[int], cells: list[list[Any]]) -> None:
    """Refuse hidden rows and columns, so that nothing is booked that the sender cannot see."""
    if hidden := [str(line) for line in table.lines if line in grid.hidden]:
        raise Invalid(
            "A filter or the like hides these lines: {lines} ({count} in all). Show them, or "
            "delete them.",
            lines=hidden[:20],
            count=len(hidden),
        )
    if names := [
        f"{get_column_letter(place + 1)} ({name})"
        for place, name, column in zip(places, table.columns, cells, strict=True)
        if place in grid.hidden_columns and any(cell != "" for cell in column)
    ]:
        raise Invalid(
            "These columns are hidden, but their values would be imported: {names}. Show them, or "
            "delete them.",
            names=names,
        )


def _refuse_garbled(table: Table, cells: list[list[Any]]) -> None:
    """One garbled value shows that the encoding is wrong, so every non-ASCII value is refused."""
    texts = {cell for column in cells for cell in set(column) if not str(cell).isascii()}
    if any(charsets.GARBLED.search(str(cell)) for cell in texts):
        for name, column in zip(table.columns, cells, strict=True):
            fault = charsets.unreadable().about(name)
            for line, cell in zip(table.lines, column, strict=True):
                if cell in texts:
                    table.faults.setdefault(line, fault)


def _unmerge(one: Field[Any], column: list[Any], table: Table) -> None:
    """Give each row its merged value. A merged amount is refused, as it may be the rows' total."""
    merged = [(place, cell) for place, cell in enumerate(column) if type(cell) is Merged]
    rows_in = Counter(cell.area for _place, cell in merged)
    adds_up = isinstance(one, Amount | Quantity) and not one.column.endswith("_days")
    cleaner = _Cleaned()
    for place, cell in merged:
        column[place] = cleaner[cell.value]
        if cell.is_beside:
            fault = Invalid("The cell is merged with another column's. Give each its own value.")
        elif adds_up and rows_in[cell.area] > 1:
            fault = Invalid(
                "The cell is merged over lines {first} to {last}, and may mean each or all "
                "together. Give each row its own value.",
                first=cell.area.top,
                last=cell.area.bottom,
            )
        else:
            continue
        table.faults.setdefault(table.lines[place], fault.about(one.column))


def _marking_shifted_rows(
    grid: Grid, header: list[str], by_column: dict[str, Field[Any]], table: Table
) -> Rows:
    """Some programs end each row with a separator, but an unquoted 1,500.00 adds a cell too.

    So does “Smith, John”. Before a required column, either would spoil that column's value.
    """
    read = {place: by_column[name] for place, name in enumerate(header) if name in by_column}
    last = max((place for place, one in read.items() if one.required), default=0)
    numbers = [place for place, one in read.items() if place >= last and isinstance(one, Number)]
    numbers = numbers if grid.delimiter == "," else []
    fault, longer = _too_many_values(grid.delimiter), defaultdict(list)
    widths = set()
    for line, cells in grid.rows:
        widths.add(len(cells))
        if len(cells) > len(header) > last + 1:
            longer[len(cells)].append(line)
            if any(SPLIT_NUMBER.fullmatch(",".join(cells[at : at + 2])) for at in numbers):
                table.faults[line] = fault
        yield line, cells
    usual = min((width for width in widths if width >= len(header)), default=0)
    table.faults |= {line: fault for width in longer if width > usual for line in longer[width]}


def _too_many_values(delimiter: str) -> Invalid:
    return Invalid(
        "The row has more values than the header has columns. Put a value that holds "
        "“{mark}” in quotes.",
        mark=delimiter,
    )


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
    width = max(place for place, name in enumerate(header) if name) + 1
    rows, nameless = _rows_of_equal_width(grid, width, table), set()
    while chunk := list(islice(rows, ROWS_AT_ONCE)):
        if len(table.lines) > max_rows:
            raise limits.too_many_rows(max_rows)
        for place, column, cleaner in zip(places, columns, cleaners, strict=True):
            column += [cleaner[row[place]] for row in chunk]
        for place in range(0 if grid.delimiter else max(map(len, chunk))):
            is_named = place < width and header[place]
            if not is_named and is_filled([row[place] for row in chunk if place < len(row)]):
                nameless.add(place)
    table.ignored_columns += [get_column_letter(place + 1) for place in sorted(nameless)]
    return columns


def _rows_of_equal_width(grid: Grid, width: int, table: Table) -> Iterator[Sequence[Any]]:
    too_few = Invalid(
        "The row has fewer values than the header has columns, so it may have been cut off. An "
        "empty value needs its “{mark}” too.",
        mark=grid.delimiter,
    )
    too_many = _too_many_values(grid.delimiter)
    for line, cells in grid.rows:
        if isinstance(cells, UnclosedQuoteRow):
            table.faults[line] = Invalid("A quotation mark is not closed.")
            cells = [*cells, *[""] * width][:width]
        elif len(cells) < width:
            if grid.delimiter:  # Left empty, a lost amount would make a delivery free of payment.
                table.faults[line] = too_few
            cells = [*cells, *[""] * (width - len(cells))]
        elif len(cells) > width and grid.delimiter:
            if "".join(cells[width:]).strip():
                table.faults[line] = too_many
            cells = cells[:width]
        table.lines.append(line)
        yield cells
