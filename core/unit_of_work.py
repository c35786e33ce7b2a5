"""An operation's unit of work: load what it needs, decide in memory, write once.

Rows are saved into a buffer and looked up in caches. Plain ORM code stays correct beside that,
since any other query first flushes the buffer, and any other write also empties the caches. Outside
a unit of work these functions go straight to the database. While the tests run, every cached answer
is worked out again and compared (tests/caches.py).
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from datetime import datetime
from functools import cache
from typing import Any, Protocol, TypeVar

import pgtrigger
from django.db import DEFAULT_DB_ALIAS, connection
from django.db.models import Model

from core import database, effects, sandbox

M = TypeVar("M", bound=Model)
T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
B = TypeVar("B", bound="Buffer")

# How PostgreSQL reports the statements that change no row.
READ_TAGS = ("SELECT", "EXPLAIN", "SAVEPOINT", "RELEASE", "SET", "DISCARD")
LAST_NUMBERS = "last numbers"


class Buffer(Protocol):
    def models(self) -> Iterable[type[Model]]:
        """The models whose tables this buffer will write."""

    def write(self) -> None: ...


class UnitOfWork:
    def __init__(self, *, may_write: bool = True, is_optimistic: bool = False) -> None:
        self.may_write = may_write
        # An optimistic unit of work sets no savepoints. If anything must be undone, it is run
        # again.
        self.is_optimistic = is_optimistic
        self.sandbox = sandbox.current()
        # No operation is dated before this, whatever the clock says.
        self.reached: datetime | None = None
        # Counted up by whatever a refusal would have to undo, and whenever the caches are emptied.
        self.changes = self.resets = 0
        # The positions that have grown and the items that have become ready, for the recycling
        # queue.
        self.grown_positions: set[tuple[str, str]] = set()
        self.offered: dict[tuple[type[Model], Hashable], None] = {}
        self.buffers: dict[type[Any], Any] = {}
        self.caches_by_topic: dict[Hashable, dict[Any, Any]] = defaultdict(dict)
        self._is_own_query = False

    def __call__(
        self,
        execute: Callable[..., object],
        sql: str,
        values: object,
        many: bool,
        context: dict[str, Any],
    ) -> object:
        """Django passes every statement through here."""
        if self._is_own_query:
            return execute(sql, values, many, context)
        if sql.startswith("ROLLBACK TO SAVEPOINT"):
            self.discard()
            return execute(sql, values, many, context)
        self.yield_if_blocking()
        if self._must_flush_for(sql):
            self.flush()
        result = execute(sql, values, many, context)
        cursor = context["cursor"]  # A named cursor is server-side, and can only read.
        if not (hasattr(cursor, "name") or (cursor.statusmessage or "").startswith(READ_TAGS)):
            self.note_write()
        return result

    def note_write(self) -> None:
        """For a write past the buffer that PostgreSQL does not report, as in COPY or a function."""
        self.forget()
        self.flush()
        self.changes += 1
        if self.sandbox:
            self.sandbox.holds_locks = True

    def flush(self) -> None:
        if not self.buffers:
            return
        buffers, self.buffers = self.buffers, {}
        with self.unflushed():
            for one in buffers.values():
                one.write()
        if self.sandbox:
            self.sandbox.holds_locks = True

    def discard(self) -> None:
        self.buffers = {}
        self.forget()

    def forget(self) -> None:
        self.caches_by_topic = defaultdict(dict)
        self.resets += 1

    def buffer(self, sort: type[B]) -> B:
        self.changes += 1
        if sort not in self.buffers:
            self.buffers[sort] = sort()
        return self.buffers[sort]

    def yield_if_blocking(self) -> None:
        if self.sandbox and self.sandbox.holds_locks:
            with self.unflushed():
                self.sandbox.yield_if_blocking()

    @contextmanager
    def unflushed(self) -> Iterator[None]:
        """For queries whose answers nothing in the buffer can change."""
        before, self._is_own_query = self._is_own_query, True
        try:
            yield
        finally:
            self._is_own_query = before

    def _must_flush_for(self, sql: str) -> bool:
        """A dry run writes only what a query needs, since what it writes stays locked."""
        if not (self.sandbox and sql.startswith("SELECT")):
            return True
        unwritten = (model for one in self.buffers.values() for model in one.models())
        return any(tables_changed_with(model).search(sql) for model in unwritten)


@cache
def tables_changed_with(model: type[Model]) -> re.Pattern[str]:
    """Its own, and those that its triggers write."""
    triggers = (one for owner, one in pgtrigger.registered() if owner._meta is model._meta)
    bodies = " ".join(str(one.func) for one in triggers)
    written = re.findall(r"(?:INTO|UPDATE|DELETE FROM)\s+([a-z]+_[a-z_]+)", bodies)
    return re.compile(rf"\b({'|'.join({model._meta.db_table, *written})})\b")


class _Rows:
    def __init__(self) -> None:
        self.appended: dict[type[Model], list[Model]] = defaultdict(list)
        self.new: dict[type[Model], dict[Hashable, Model]] = defaultdict(dict)
        self.changed: dict[type[Model], dict[Hashable, Model]] = defaultdict(dict)
        self.deleted: dict[type[Model], set[Any]] = defaultdict(set)

    def models(self) -> Iterable[type[Model]]:
        return {*self.new, *self.changed, *self.appended, *self.deleted}

    def write(self) -> None:
        for model, keys in self.deleted.items():  # First, since a new row may reuse a key.
            model._default_manager.filter(pk__any=keys).delete()
        for model, new in self.new.items():
            if new:
                insert(model, new.values())
        for model, changed in self.changed.items():
            database.update_rows(model, changed.values())
        for model, appended in self.appended.items():
            database.insert_rows(model, appended, numbered=False)


_current: ContextVar[UnitOfWork | None] = ContextVar("batch", default=None)


def current() -> UnitOfWork | None:
    return _current.get()


def require_current() -> UnitOfWork:
    if not ((batch := _current.get()) and batch.may_write):
        raise RuntimeError("The books are changed only inside an operation.")
    return batch


@contextmanager
def opened(batch: UnitOfWork) -> Iterator[UnitOfWork]:
    outside = _current.set(batch)
    try:
        with connection.execute_wrapper(batch):
            yield batch
            batch.flush()
    finally:
        _current.reset(outside)


@contextmanager
def cached() -> Iterator[None]:
    """For reading alone: inside, what is asked for twice is loaded once."""
    with nullcontext() if current() else opened(UnitOfWork(may_write=False)):
        yield


def next_number(last: int) -> int:
    """The number of a table's next row."""
    box = sandbox.current()
    return max(last, box.first_number if box else 0) + 1


def _take_numbers(model: type[Model], count: int) -> range:
    numbers = require_current().caches_by_topic[LAST_NUMBERS]
    if model not in numbers:
        with without_flush():
            numbers[model] = database.last_number(model)
    first = next_number(numbers[model])
    numbers[model] = first + count - 1
    return range(first, first + count)


def insert(model: type[Model], rows: Collection[Model]) -> None:
    """Insert rows that already have keys.

    A dry run leaves the sequence, which no rollback resets.
    """
    database.insert_rows(model, rows)
    if model._meta.auto_field and not sandbox.current():
        database.move_sequence(model, max(row.pk for row in rows))


def save(row: Model) -> None:
    """Store a row of a table that only operations write. A new one gets its number at once."""
    batch, model = require_current(), type(row)
    rows = batch.buffer(_Rows)
    if row._state.adding:
        if row.pk is None:
            [row.pk] = _take_numbers(model, 1)
        row._state.adding, row._state.db = False, DEFAULT_DB_ALIAS
        rows.new[model][row.pk] = row
    elif model in rows.new and row.pk in rows.new[model]:
        rows.new[model][row.pk] = row
    else:
        rows.changed[model][row.pk] = row
    batch.caches_by_topic["rows", model][row.pk] = row
    invalidate(model)
    if isinstance(row, effects.Reporting):
        row.report()


def delete(model: type[Model], key: Any) -> None:
    """Delete a row that nothing refers to."""
    rows = require_current().buffer(_Rows)
    for unwritten in (rows.new, rows.changed):
        unwritten.get(model, {}).pop(key, None)
    rows.deleted[model].add(key)
    cache_for(("rows", model))[key] = None
    invalidate(model)


def append(row: Model) -> None:
    """Add a row that nothing refers to. PostgreSQL numbers it."""
    if (batch := current()) and batch.may_write:
        batch.buffer(_Rows).appended[type(row)].append(row)
    else:
        row.save(force_insert=True)


def append_unread(row: Model) -> None:
    """Like `append`, for a row that no rule reads, such as a notice. A dry run skips it."""
    if not sandbox.current():
        append(row)


def copy(model: type[Model], columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Add very many rows at once, past the buffer."""
    if batch := current():
        if batch.sandbox and model._meta.auto_field:  # A real operation may want the next numbers.
            rows = list(rows)
            numbered = zip(_take_numbers(model, len(rows)), rows, strict=True)
            columns, rows = ("id", *columns), ((number, *row) for number, row in numbered)
        batch.note_write()
    database.copy_rows(model, columns, rows)


def identity_map(row: M) -> M:
    """The one instance that stands for this row throughout the unit of work."""
    return cache_for(("rows", type(row))).setdefault(row.pk, row) or row


def load(model: type[M], keys: Collection[K]) -> dict[K, M]:
    """The rows with these keys that exist, with one query for all that are not yet cached."""
    rows = cache_for(("rows", model))
    if missing := {key for key in keys if key not in rows}:
        with without_flush():
            found = {row.pk: row for row in model._default_manager.filter(pk__any=missing)}
        rows.update({key: found.get(key) for key in missing})
    return {key: row for key in keys if (row := rows[key])}


def get(model: type[M], key: Hashable) -> M:
    return cache_for(("rows", model)).get(key) or load(model, [key])[key]


def cache_for(topic: Hashable) -> dict[Any, Any]:
    """A cache that lasts until the next plain write, or until `invalidate` names its topic."""
    batch = _current.get()
    return batch.caches_by_topic[topic] if batch else {}


def get_or_compute(topic: Hashable, key: Hashable, compute: Callable[[], T]) -> T:
    """The topic is what the answer depends on: a model, or the name of a kind of request."""
    batch = _current.get()
    if not batch:
        return compute()
    if key not in (answers := batch.caches_by_topic[topic]):
        answers[key] = compute()
    return answers[key]


def invalidate(topic: Hashable) -> None:
    require_current().caches_by_topic.pop(topic, None)


@contextmanager
def without_flush() -> Iterator[None]:
    with batch.unflushed() if (batch := current()) else nullcontext():
        yield
