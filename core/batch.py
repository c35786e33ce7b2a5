"""An operation's unit of work: load what it needs, decide in memory, write once.

Rows are saved into a buffer and looked up in caches. Plain ORM code stays correct beside that,
since any other query first flushes the buffer, and any other write also empties the caches.
Outside a batch these functions go straight to the database.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from django.db import DEFAULT_DB_ALIAS, connection, transaction
from django.db.models import Model

from core import database

M = TypeVar("M", bound=Model)
T = TypeVar("T")
B = TypeVar("B", bound="Buffer")

NO_WRITE = ("SELECT", "(SELEC", "EXPLAI", "SAVEPO", "RELEAS", "SET LO", "SET TR")


class Buffer(Protocol):
    def write(self) -> None: ...


class WouldWrite(Exception):
    """A preview has come to something that cannot be done in memory."""


class Batch:
    def __init__(self, *, is_preview: bool = False, is_hopeful: bool = False) -> None:
        self.is_preview = is_preview
        # A hopeful batch sets no savepoints. If anything must be undone, it is run again.
        self.is_hopeful = is_hopeful or is_preview
        # Counted up by whatever a refusal would have to undo, and whenever the caches are emptied.
        self.changes = self.resets = 0
        # The positions that have grown, and the items that have become ready, for the waiting.
        self.grown: set[tuple[str, str]] = set()
        self.offered: dict[tuple[type[Model], Any], None] = {}
        self.buffers: dict[type[Any], Any] = {}
        self.memories: dict[Hashable, dict[Any, Any]] = defaultdict(dict)
        self.unwritten_topics: set[Hashable] = set()
        self._is_own_query = False

    def __call__(self, execute: Callable[..., Any], sql: str, *more: Any) -> Any:
        """Django passes every statement through here."""
        if not self._is_own_query:
            start = sql.lstrip()[:6].upper()
            if start == "ROLLBA":
                if not self.is_preview:
                    self.buffers.clear()
                    self.forget()
            elif start in NO_WRITE and not sql.endswith("FOR UPDATE"):
                self.flush()
            else:
                self.before_writing()
        return execute(sql, *more)

    def before_writing(self) -> None:
        if self.is_preview:
            raise WouldWrite
        self.flush()
        self.forget()
        self.changes += 1

    def flush(self) -> None:
        if self.buffers and not self.is_preview:
            buffers, self.buffers, self.unwritten_topics = self.buffers, {}, set()
            with self.unflushed():
                for one in buffers.values():
                    one.write()

    def forget(self) -> None:
        self.memories = defaultdict(dict)
        self.resets += 1

    def buffer(self, sort: type[B]) -> B:
        self.changes += 1
        if sort not in self.buffers:
            self.buffers[sort] = sort()
        return self.buffers[sort]

    @contextmanager
    def unflushed(self) -> Iterator[None]:
        """For queries whose answers nothing in the buffer can change."""
        before, self._is_own_query = self._is_own_query, True
        try:
            yield
        finally:
            self._is_own_query = before


class _Rows:
    def __init__(self) -> None:
        self.appended: dict[type[Model], list[Model]] = defaultdict(list)
        self.new: dict[type[Model], dict[Any, Model]] = defaultdict(dict)
        self.changed: dict[type[Model], dict[Any, Model]] = defaultdict(dict)

    def write(self) -> None:
        for model, new in self.new.items():
            database.insert_rows(model, new.values())
        for model, changed in self.changed.items():
            database.update_rows(model, changed.values())
        for model, appended in self.appended.items():
            database.insert_rows(model, appended, numbered=False)


_current: ContextVar[Batch | None] = ContextVar("batch", default=None)


def current() -> Batch | None:
    return _current.get()


def required() -> Batch:
    if not (batch := _current.get()):
        raise RuntimeError("The books are changed only inside an operation.")
    return batch


@contextmanager
def opened(batch: Batch) -> Iterator[Batch]:
    outside = _current.set(batch)
    try:
        with connection.execute_wrapper(batch):
            yield batch
            batch.flush()
    finally:
        _current.reset(outside)


@contextmanager
def preview() -> Iterator[None]:
    """The real path, in memory alone: it takes no lock and writes nothing."""
    with opened(Batch(is_preview=True)):
        yield


@contextmanager
def as_far_as_memory_goes(otherwise: Callable[[], object] = bool) -> Iterator[None]:
    """In a preview, stop at the first plain write, and take the rest on trust."""
    try:
        yield
    except WouldWrite:
        if connection.in_atomic_block:
            transaction.set_rollback(False)  # Django cannot know that nothing was sent.
        otherwise()


def save(row: Model) -> None:
    """Store a row of a table that only operations write. A new one gets its number at once."""
    batch, model = required(), type(row)
    rows = batch.buffer(_Rows)
    if row._state.adding:
        if row.pk is None:
            numbers = batch.memories["last numbers"]
            if model not in numbers:
                with batch.unflushed():
                    numbers[model] = database.last_number(model)
            row.pk = numbers[model] = numbers[model] + 1
        row._state.adding, row._state.db = False, DEFAULT_DB_ALIAS
        rows.new[model][row.pk] = row
    elif model in rows.new and row.pk in rows.new[model]:
        rows.new[model][row.pk] = row
    else:
        rows.changed[model][row.pk] = row
    batch.memories["rows", model][row.pk] = row
    changed(model)


def append(row: Model) -> None:
    """Add a row that nothing refers to, such as a notice. PostgreSQL numbers it."""
    if batch := current():
        rows = batch.buffer(_Rows)
        if not batch.is_preview:  # Which would keep it to the file's end, and never write it.
            rows.appended[type(row)].append(row)
    else:
        row.save(force_insert=True)


def copy(model: type[Model], columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Add very many rows at once, past the buffer."""
    if batch := current():
        batch.before_writing()
    database.copy_rows(model, columns, rows)


def known(row: M) -> M:
    """The one instance that stands for this row throughout the batch."""
    return memory(("rows", type(row))).setdefault(row.pk, row) or row


def load(model: type[M], keys: Collection[Any]) -> dict[Any, M]:
    """Those of these rows that exist, with one query for all that are not yet known."""
    rows = memory(("rows", model))
    if missing := {key for key in keys if key not in rows}:
        with unflushed():
            found = {row.pk: row for row in model._default_manager.filter(pk__any=missing)}
        rows.update({key: found.get(key) for key in missing})
    return {key: row for key in keys if (row := rows[key])}


def get(model: type[M], key: Any) -> M:
    return memory(("rows", model)).get(key) or load(model, [key])[key]


def memory(topic: Hashable) -> dict[Any, Any]:
    """A cache that lasts until the next plain write, or until `changed` names its topic."""
    batch = _current.get()
    return batch.memories[topic] if batch else {}


def remembered(topic: Hashable, key: Hashable, compute: Callable[[], T]) -> T:
    """The topic is what the answer depends on: a model, or the name of a kind of request."""
    batch = _current.get()
    if not batch:
        return compute()
    if key not in (answers := batch.memories[topic]):
        with nullcontext() if topic in batch.unwritten_topics else batch.unflushed():
            answers[key] = compute()
    return answers[key]


def changed(topic: Hashable) -> None:
    batch = required()
    batch.memories.pop(topic, None)
    batch.unwritten_topics.add(topic)


@contextmanager
def unflushed() -> Iterator[None]:
    with batch.unflushed() if (batch := current()) else nullcontext():
        yield
