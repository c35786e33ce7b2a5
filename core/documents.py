"""Pages and documents as blocks of data, which the portal, admin and PDF writer each render."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from core.messages import Translatable, format_value, label_for, value_from_json, value_to_json


@dataclass(frozen=True)
class Link:
    text: object
    route: str
    key: object = None
    query: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return format_value(self.text)


@dataclass(frozen=True)
class Badge:
    """A status. It is always shown in words, and its colour only repeats them."""

    status: str

    def __str__(self) -> str:
        return str(label_for(self.status))


class Note(NamedTuple):
    text: Translatable
    warning: bool = False


class Facts(NamedTuple):
    title: Translatable
    pairs: Sequence[tuple[Translatable, object]]


class Figures(NamedTuple):
    """A few headline numbers, shown large."""

    pairs: Sequence[tuple[Translatable, object]]


class Table(NamedTuple):
    title: Translatable
    columns: Sequence[Translatable]
    rows: Sequence[Sequence[object]]
    empty: Translatable = ""
    # Where the rows are only some of many, this says so.
    rest: object = None

    @property
    def remark(self) -> str:
        """`rest` as text for a file, without its link."""
        return format_value(self.rest[0] if isinstance(self.rest, list) else self.rest)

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
    title: Translatable
    # Days or moments, earliest first. Each line has a value for each.
    times: Sequence[date]
    lines: Sequence[tuple[Translatable, Sequence[Decimal]]]
    # Whether a value holds until the next one, as a balance does. If not, they are samples.
    steps: bool = True


class Chain(NamedTuple):
    """A diagram of who waits on whom: (from, to, label) arrows, with the parties at
    fault marked.
    """

    title: Translatable
    arrows: Sequence[tuple[str, str, str]]
    culprits: Sequence[str]


class Buttons(NamedTuple):
    links: Sequence[Link]


Block = Note | Facts | Figures | Table | Chart | Chain | Buttons


class Document(NamedTuple):
    title: Translatable
    blocks: Sequence[Block]
