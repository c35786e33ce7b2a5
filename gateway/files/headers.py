"""Finds the sheet and the header of an uploaded table, and refuses a header that is in doubt."""

import re
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from itertools import chain, islice, zip_longest
from typing import Any

from openpyxl.utils import get_column_letter

from core.currency_symbols import CURRENCIES_BY_SYMBOL
from core.fields import Code, Date, Field, Number, Text
from core.refusals import Invalid, Refusal
from gateway.files import limits
from gateway.files.cells import (
    ERROR_WORDS,
    INVISIBLE,
    ErrorCell,
    Grid,
    Merged,
    Rows,
    is_filled,
)
from gateway.files.grids import grids

# A title, notes and empty rows may stand above the header.
HEADER_WITHIN_ROWS = 50
# How many rows under the header may be further tiers of it.
LOWER_TIERS = 3
# A small workbook can repeat one long text in thousands of cells.
LONGEST_NAME = 80
CYRILLIC_TWINS = str.maketrans("аеорсухкмтнв", "aeopcyxkmthb")
# How similar a column's name must be to count as a typo: about one letter in six may differ.
SLIP = 0.83
CURRENCIES = "|".join(map(re.escape, chain(CURRENCIES_BY_SYMBOL, *CURRENCIES_BY_SYMBOL.values())))
# What goes with a column's name: “(KZT)”, “, ₸”, “/KZT”, “*”, “in KZT”, or “KZT” before it.
NOTE = re.compile(rf"[(\[,*/].*|_(?:in_|в_)?(?:{CURRENCIES})\.?$|^(?:{CURRENCIES})_", re.IGNORECASE)


def find_table(
    content: bytes, fields: Sequence[Field[Any]], max_rows: int
) -> tuple[Grid, list[str], list[str]]:
    """Return the grid below the header, the header, and the names of other non-empty sheets."""
    grid, cells, others = _find_sheet(content, fields, max_rows)
    return grid._replace(rows=_below_headers(grid, cells, fields)), list(map(_name, cells)), others


def _find_sheet(
    content: bytes, fields: Sequence[Field[Any]], max_rows: int
) -> tuple[Grid, Sequence[Any], list[str]]:
    search, others = _HeaderSearch(fields), []
    filled: tuple[Grid, Sequence[Any]] | None = None
    empty = None
    for grid in grids(content, max_rows):
        if grid.delimiter:
            if header := search.within(grid):
                return grid, header, []
        elif rows := _from_first_value(grid.rows):
            if not (header := search.within(grid._replace(rows=rows))):
                others.append(grid.sheet)
            elif not (rows := _from_first_value(rows)):
                empty = empty or (grid, header)
            elif filled:
                raise Invalid(
                    "The sheets “{first}” and “{second}” both have rows to import. Put them on one "
                    "sheet, or send each as its own file.",
                    first=filled[0].sheet[:40],
                    second=grid.sheet[:40],
                )
            else:
                filled = grid._replace(rows=rows), header
    if found := filled or empty:
        return *found, others
    raise search.refusal()


def _from_first_value(rows: Rows) -> Rows | None:
    first = next((row for row in rows if is_filled(row[1])), None)
    return chain([first], rows) if first else None


def _name(cell: Any) -> str:
    """A name that is merged over the rows of a tall header belongs to each of them."""
    cell = cell.value if isinstance(cell, Merged) and not cell.is_beside else cell
    text = str(cell).strip()[:LONGEST_NAME]
    return re.sub(r"[\s-]+", "_", text.translate(INVISIBLE).strip().lower())


def _resembled(name: str, columns: Iterable[str]) -> list[str]:
    """The column, if any, that a name means but for a typo or a note."""
    bare = NOTE.sub("", name).translate(CYRILLIC_TWINS).strip("_")
    alike = sorted(one for one in columns if abs(len(one) - len(bare)) <= 1)
    return get_close_matches(bare, alike, 1, SLIP)


def _refuse_split_header(
    line: int, cells: Sequence[Any], header: list[str], known: set[str]
) -> None:
    """Refuse a row near the header that names a missing column, or has half of its name."""
    absent, names = known.difference(header), map(_name, cells[: limits.MAX_HEADER_COLUMNS])
    for name, own in zip_longest(names, header, fillvalue=""):
        for whole in (name, f"{name}_{own}", f"{own}_{name}") if name and own not in known else ():
            if meant := _resembled(whole, absent):
                raise Invalid(
                    "Line {line} names the column {column} outside the header's row. Put all the "
                    "names in one row.",
                    line=line,
                    column=meant[0],
                )


def _below_headers(grid: Grid, top: Sequence[Any], fields: Sequence[Field[Any]]) -> Rows:
    """Skip the header where paged exports and joined files repeat it.

    Its columns must not change.
    """
    header, known = list(map(_name, top)), {one.column for one in fields}
    required = {one.column for one in fields if one.required} or known.intersection(header)
    read = [(place, name) for place, name in enumerate(header) if name in known]
    # To keep long files quick, a row is looked at only if its text has a word of the header.
    clue = max(re.findall("[a-z]+", " ".join(required)), key=len, default="")
    as_text: Callable[[Sequence[Any]], str] = "".join if grid.delimiter else repr
    # Where an optional column's name is merged over further columns, its value could be missed.
    covered = [
        place
        for place, cell in enumerate(top)
        if isinstance(cell, Merged) and cell.is_beside and _name(cell.value) in known - required
    ]
    for count, (line, cells) in enumerate(row for row in grid.rows if is_filled(row[1])):
        if count < LOWER_TIERS and not _fills(cells, [at for at, n in read if n in required]):
            _refuse_split_header(line, cells, header, known)
        if clue in as_text(cells).lower() and required <= set(names := list(map(_name, cells))):
            if read == [(place, name) for place, name in enumerate(names) if name in known]:
                continue
            raise Invalid(
                "Line {line} is a second header, with other columns. Send each table as its own "
                "file.",
                line=line,
            )
        for place in covered:
            if is_filled(cells[place : place + 1]):
                raise Invalid(
                    "The name {column} is merged over several columns, and {cell} has a value of "
                    "its own. Give each column its own name.",
                    column=_name(top[place].value),
                    cell=f"{get_column_letter(place + 1)}{line}",
                )
        yield line, cells


def _fills(cells: Sequence[Any], places: Iterable[int]) -> bool:
    return all(is_filled(cells[at : at + 1]) for at in places)


def _looks_like_a_request(cells: Sequence[Any], required: dict[int, Field[Any]]) -> bool:
    """Most of its values suit their columns, and not only those that take any word."""
    if not _fills(cells, required):
        return False
    suited = [one for at, one in required.items() if _suits(one, cells[at])]
    return 2 * len(suited) > len(required) and any(
        not isinstance(one, Text) and type(one) is not Code for one in suited
    )


def _suits(one: Field[Any], cell: Any) -> bool:
    if isinstance(one, Number | Date):  # The file's notation for these is not known yet.
        return bool(re.search("[0-9]", str(cell)))
    try:
        one.clean(str(cell))
    except Refusal:
        return False
    return True


class _HeaderSearch:
    def __init__(self, fields: Sequence[Field[Any]]) -> None:
        self.fields = fields
        self.required = [one.column for one in fields if one.required]
        self.nearest = 1, self.required
        self.unreadable: Invalid | None = None

    def within(self, grid: Grid) -> Sequence[Any] | None:
        above: list[tuple[int, Sequence[Any]]] = []
        for line, cells in self._top_rows(grid):
            names = list(map(_name, cells))
            missing = [column for column in self.required if column not in names]
            if not missing:
                self._check(line, cells, names)
                self._check_above(above, names)
                if grid.width:
                    grid.width.is_the_headers = True
                return cells
            above.append((line, cells))
            if len(missing) < len(self.nearest[1]):
                self.nearest = line, missing
        return None

    def refusal(self) -> Invalid:
        line, missing = self.nearest
        if self.unreadable and missing == self.required:
            return self.unreadable
        return Invalid(
            "Line {line}: the header lacks these columns: {names}.", line=line, names=missing
        )

    def _top_rows(self, grid: Grid) -> Rows:
        try:
            yield from islice(grid.rows, HEADER_WITHIN_ROWS)
        except Invalid as refusal:
            if not grid.delimiter:
                raise
            # The cause may only be that this delimiter is the wrong one.
            self.unreadable = self.unreadable or refusal

    def _check(self, line: int, cells: Sequence[Any], names: list[str]) -> None:
        if any(names[limits.MAX_HEADER_COLUMNS :]):
            raise Invalid(
                "Line {line}: the header has more than {limit} columns.",
                line=line,
                limit=limits.MAX_HEADER_COLUMNS,
            )
        for one in self.fields:
            if names.count(one.column) > 1:
                raise Invalid(
                    "Line {line}: the column {name} appears twice.", line=line, name=one.column
                )
        self._refuse_typos(line, names)
        for number, cell in enumerate(cells, start=1):
            # The broken cell may have named an optional column, such as the amount.
            value = cell.value if isinstance(cell, Merged) else cell
            if isinstance(value, ErrorCell) or value in ERROR_WORDS:
                raise Invalid(
                    "Line {line}: the name of column {number} is an error or a formula with no "
                    "stored value.",
                    line=line,
                    number=number,
                )

    def _check_above(self, above: list[tuple[int, Sequence[Any]]], header: list[str]) -> None:
        """Titles are skipped, but a sheet that was sorted with its header has requests there."""
        required = {header.index(one.column): one for one in self.fields if one.required}
        for line, cells in above:
            if _looks_like_a_request(cells, required):
                raise Invalid(
                    "Line {line} has values, but stands above the header. Move the header to "
                    "the top.",
                    line=line,
                )
            _refuse_split_header(line, cells, header, {one.column for one in self.fields})

    def _refuse_typos(self, line: int, names: list[str]) -> None:
        """Refuse a misspelt column. Ignoring a misspelt `amount` would deliver free of payment."""
        known = {one.column for one in self.fields}
        absent = known.difference(names)
        for name in (name for name in names if name and name not in known):
            if meant := _resembled(name, absent):
                raise Invalid(
                    "Line {line}: the column “{name}” looks like {column}. Correct its name, or "
                    "remove it.",
                    line=line,
                    name=name[:40],
                    column=meant[0],
                )
