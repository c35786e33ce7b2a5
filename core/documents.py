"""Pages and documents as blocks of data, which the portal, admin and PDF writer each render."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from django.utils.translation import gettext_lazy as _

from core.clock import local
from core.messages import Translatable, format_value, label_for, value_from_json, value_to_json


@dataclass(frozen=True)
class Link:
    text: object
    route: str
    key: object = None
    query: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return format_value(self.text)


class Named(Link):
    """The code of a product, participant or account. A page adds its name, and a file does not."""

    @classmethod
    def of(cls, route: str, code: str) -> "Named | None":
        return cls(code, route, code) if code else None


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


class Tile(NamedTuple):
    """A headline number. The label says what it counts, and the note adds a second figure."""

    label: Translatable
    value: object
    note: object = None
    warning: bool = False


class Figures(NamedTuple):
    """A few headline numbers, shown large. A pair is a tile's label and value."""

    items: Sequence[Tile | tuple[Translatable, object]]

    @property
    def tiles(self) -> list[Tile]:
        return [Tile(*item) for item in self.items]

    def for_file(self) -> Facts:
        pairs: list[tuple[Translatable, object]] = []
        for tile in self.tiles:
            pairs += [(tile.label, tile.value), *([("", tile.note)] if tile.note else [])]
        return Facts("", pairs)


class Progress(NamedTuple):
    """A bar that shows how much of a whole is done."""

    title: Translatable
    done: int | Decimal
    total: int | Decimal
    note: object = None

    @property
    def percent(self) -> int:
        """Rounded down, so that 100 means all of it."""
        return int(100 * self.done // self.total) if self.total else 0

    def for_file(self) -> Facts:
        share = (self.title, f"{self.percent}%")
        return Facts("", [share, *([("", self.note)] if self.note else [])])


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

    def to_json(self) -> list[list[object]]:
        """For a table of plain values. It is read back in the reader's language."""
        rows = ([self.title, self.rest], self.columns, *self.rows)
        return [[value_to_json(cell) for cell in row] for row in rows]

    @classmethod
    def from_json(cls, stored: list[list[object]]) -> "Table":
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


StepState = Literal["done", "current", "to_come", "failed"]


class Stage(NamedTuple):
    """One of a record's `Steps`."""

    label: Translatable
    state: StepState
    who: object = None
    # When it happened or, if it has not, its deadline.
    when: object = None
    # Why it waits, or why it failed.
    note: object = None

    @property
    def badge(self) -> Badge:
        return Badge(self.state)


class Steps(NamedTuple):
    """A record's progress, from its first stage to its last."""

    title: Translatable
    stages: Sequence[Stage]

    def for_file(self) -> Table:
        columns = [_("Step"), _("Status"), _("Who"), _("When"), _("Details")]
        rows = [(one.label, one.badge, one.who, one.when, one.note) for one in self.stages]
        return Table(self.title, columns, rows)


class Milestone(NamedTuple):
    """A moment on a `Timeline`, or a window if it `ends`."""

    label: Translatable
    starts: datetime
    # A `Badge`'s status, such as done, due, late or failed.
    status: str
    ends: datetime | None = None
    note: object = None

    @property
    def badge(self) -> Badge:
        return Badge(self.status)

    @property
    def hours(self) -> str:
        return "–".join(f"{local(at):%H:%M}" for at in (self.starts, self.ends) if at)


class Timeline(NamedTuple):
    """A day's steps on a time axis, earliest first."""

    title: Translatable
    milestones: Sequence[Milestone]
    now: datetime

    def for_file(self) -> Table:
        columns = [_("Time"), _("Step"), _("Status"), _("Details")]
        rows = [(one.hours, one.label, one.badge, one.note) for one in self.milestones]
        return Table(self.title, columns, rows)


class Buttons(NamedTuple):
    links: Sequence[Link]


Block = Note | Facts | Figures | Progress | Table | Steps | Timeline | Chart | Chain | Buttons


class Document(NamedTuple):
    title: Translatable
    blocks: Sequence[Block]

    def for_file(self) -> list[Block]:
        """The blocks for a PDF or a workbook, where a drawing becomes facts or a table."""
        return [
            block.for_file() if isinstance(block, Figures | Progress | Steps | Timeline) else block
            for block in self.blocks
        ]
