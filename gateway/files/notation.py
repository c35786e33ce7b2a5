"""Converts a file's own notation for numbers and dates into text that the fields can parse."""

import re
from collections.abc import Collection, Iterable, Sequence
from datetime import date, time
from decimal import Decimal
from typing import Any

from core import currency_symbols, parsing
from core.fields import Date, DateTime, Field, Number
from core.refusals import Invalid, Refusal
from gateway.files.cells import ERROR_WORDS, ErrorCell, Formatted, Grid, NumberFormat

EXCEL_DIGITS = 15
PLAIN = NumberFormat()
# The floating-point error allowed in a formula's result: a millionth of a tiyn.
NOISE = Decimal("1e-8")
DAYS_TO_1904 = 1462
# How Excel saves a code of twelve digits or more, such as a BIN, as text.
ROUNDED_CODE = re.compile(r"[1-9](?:[.,][0-9]{1,14})?E\+[1-9][0-9]")


class Notation:
    """How one file writes numbers and dates, as inferred from its own cells."""

    def __init__(self, grid: Grid, typed: Sequence[tuple[Field[Any], list[Any]]]) -> None:
        def texts(*kinds: type) -> set[str]:
            columns = (set(column) for one, column in typed if isinstance(one, kinds))
            return {cell for column in columns for cell in column if isinstance(cell, str)}

        delimiter, self.counts_from_1904 = grid.delimiter, grid.counts_from_1904
        numbers, dates = {_split(text)[0] for text in texts(Number)}, texts(Date, DateTime)
        self.marks = {parsing.decimal_mark(text) for text in numbers} - {""}
        self.groups_with_dots = any(re.search(r"\.[0-9]{3}[.,]", text) for text in numbers)
        self.order = _only({parsing.date_order(text) for text in dates} - {""})
        # Semicolons, spaced thousands and dotted dates go with a decimal comma.
        self.leans_to_comma = delimiter == ";" or (
            delimiter != ","
            and (
                any(re.search(r"[0-9]\s[0-9]", text) for text in numbers)
                or any(re.match(r"[0-9]{1,2}\.[0-9]{1,2}\.", text) for text in dates)
            )
        )
        self.doubtful: dict[Any, Refusal] = {}

    def canonical(self, one: Field[Any], cell: Any) -> str:
        """The cell's text in standard notation. For a suspect cell, `doubtful` gets the refusal."""
        text = self._from_text(one, cell) if isinstance(cell, str) else self._from_value(one, cell)
        bare = cell if isinstance(cell, str) else text
        is_dated = self.counts_from_1904 and isinstance(one, Date | DateTime)
        if is_dated and parsing.EXCEL_SERIAL.fullmatch(bare):
            return str(Decimal(bare.replace(",", ".")) + DAYS_TO_1904)
        return text

    def _from_text(self, one: Field[Any], cell: str) -> str:
        if cell in ERROR_WORDS:
            self.doubtful[cell] = ErrorCell(cell).refusal()
        elif not isinstance(one, Number) and ROUNDED_CODE.fullmatch(cell):
            self.doubtful[cell] = Invalid(
                "“{text}” may have been rounded. Write all its digits.", text=cell
            )
        try:
            if isinstance(one, Number):
                number, sign = _split(cell)
                if parsing.AMBIGUOUS_NUMBER.fullmatch(number):
                    return f"{self._ambiguous_number(one, number, cell)} {sign}".strip()
            if isinstance(one, Date | DateTime) and self.order:
                return parsing.parse_datetime(cell, self.order).isoformat()
        except Invalid:
            pass  # The field raises the same refusal later, with the row's other faults.
        return cell

    def _ambiguous_number(self, one: Number[Any], text: str, cell: str) -> str:
        mark = _only(self.marks)
        if not self.marks and self.leans_to_comma and one.places >= 3 and "," in text:
            mark = ","
        if "." in text and "," in self.marks and not self.groups_with_dots:
            try:
                parsing.parse_number(text)
            except Invalid as refusal:
                self.doubtful[cell] = refusal
                raise
        return _plain(parsing.parse_number(text, mark))

    def _from_value(self, one: Field[Any], cell: Any) -> str:
        if isinstance(cell, ErrorCell):
            self.doubtful[cell] = cell.refusal()
        if not isinstance(cell, float | Formatted):
            return cell.isoformat() if isinstance(cell, date | time) else str(cell)
        stored, look = (cell, PLAIN) if isinstance(cell, float) else (cell.number, cell.look)
        # Excel keeps fifteen digits; the rest is noise from its binary fractions.
        number = Decimal(f"{stored:.15g}")
        if look.scale != 1:
            number = (number * look.scale).normalize()
        if isinstance(one, Number):
            if abs(stored) < 10**EXCEL_DIGITS:
                rounded = round(number, one.places).normalize()
                number = rounded if abs(rounded - number) <= NOISE else number
            return f"{_plain(number)} {look.sign}" if look.sign else _plain(number)
        if abs(stored) >= 10**EXCEL_DIGITS:
            self.doubtful[cell] = Invalid(
                "Excel keeps only 15 digits of a number. Format the cell as text, and retype it."
            )
        elif look.mask and stored >= 0 and stored.is_integer():
            return look.masked(int(stored))
        return f"{number:f} {look.sign}" if look.sign else f"{number:f}"


def has_spreadsheet_damage(texts: Collection[str]) -> bool:
    """Whether any of the texts may be a spreadsheet's error value or a rounded code."""
    return not ERROR_WORDS.isdisjoint(texts) or "E+" in "".join(texts)


def _split(text: str) -> tuple[str, str]:
    return (text[:-1].strip(), "%") if text.endswith("%") else currency_symbols.split_symbol(text)


def _only(found: Iterable[str]) -> str:
    return "".join(found) if len(list(found)) == 1 else ""


def _plain(number: Decimal) -> str:
    text = f"{number:f}"
    return f"{text}0" if parsing.AMBIGUOUS_NUMBER.fullmatch(text) else text
