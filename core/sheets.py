"""What a page says, as data. The portal, the admin and the PDF writer each draw it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from core.phrases import Words, show, value_from_json, value_to_json, word


@dataclass(frozen=True)
class Link:
    text: object
    route: str
    key: object = None
    query: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return show(self.text)


@dataclass(frozen=True)
class Badge:
    """A status. It is always shown in words, and its colour only repeats them."""

    status: str

    def __str__(self) -> str:
        return str(word(self.status))


class Note(NamedTuple):
    text: Words
    warning: bool = False


class Facts(NamedTuple):
    title: Words
    pairs: Sequence[tuple[Words, object]]


class Figures(NamedTuple):
    """A few headline numbers, shown large."""

    pairs: Sequence[tuple[Words, object]]


class Table(NamedTuple):
    title: Words
    columns: Sequence[Words]
    rows: Sequence[Sequence[object]]
    empty: Words = ""
    # Where the rows are only some of many, this says so.
    rest: object = None

    @property
    def remark(self) -> str:
        """`rest` for a file, which has no use for its link."""
        return show(self.rest[0] if isinstance(self.rest, list) else self.rest)

    def to_json(self) -> list[Any]:
        """For a table of plain values. It is read back in the reader's language."""
        rows = ([self.title, self.rest], self.columns, *self.rows)
        return [[value_to_json(cell) for cell in row] for row in rows]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "Table":
        read: list[list[Any]] = [[value_from_json(cell) for cell in row] for row in stored]
        (title, rest), columns, *rows = read
        return cls(title, columns, rows, rest=rest)


class Chart(NamedTuple):
    title: Words
    # Days or moments, earliest first. Each line has a value for each.
    times: Sequence[date]
    lines: Sequence[tuple[Words, Sequence[Decimal]]]
    # Whether a value holds until the next one, as a balance does. If not, they are samples.
    steps: bool = True


class Chain(NamedTuple):
    """Who waits on whom: (from, to, label) arrows, with the culprits marked."""

    title: Words
    arrows: Sequence[tuple[str, str, str]]
    culprits: Sequence[str]


class Buttons(NamedTuple):
    links: Sequence[Link]


Block = Note | Facts | Figures | Table | Chart | Chain | Buttons


class Sheet(NamedTuple):
    title: Words
    blocks: Sequence[Block]
