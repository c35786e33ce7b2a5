"""The little that is done with PostgreSQL directly: COPY, locks and snapshots."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, wraps
from itertools import islice
from operator import itemgetter
from threading import Lock
from typing import Any, NoReturn, TypeVar
from zlib import crc32

import msgspec
import psycopg
from django.conf import settings
from django.db import (
    DatabaseError,
    Error,
    InterfaceError,
    OperationalError,
    connection,
    models,
    transaction,
)
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models.base import ModelState
from django.db.models.expressions import RawSQL
from django.db.models.sql.compiler import SQLCompiler
from psycopg import Copy
from psycopg.errors import LockNotAvailable

from core.refusals import Busy

M = TypeVar("M", bound=models.Model)

# These errors are no single item's fault, so the whole work is rolled back and retried.
INFRASTRUCTURE_ERRORS = (OperationalError, InterfaceError, MemoryError)
MANY_ROWS = 500
ROWS_IN_AN_UPDATE = 2000


def code_field(max_length: int = 35, **options: Any) -> "models.CharField[str, str]":
    """A code or reference. Compared bytewise: quicker to index, and the same on every server."""
    return models.CharField(max_length=max_length, db_collation="C", **options)


def copy_rows(
    model: type[models.Model], columns: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    with _copying(model, columns) as copy:
        for row in rows:
            copy.write_row(row)


def copy_text(model: type[models.Model], columns: Sequence[str], pieces: Iterable[str]) -> None:
    """The pieces are whole lines in COPY's text format."""
    with _copying(model, columns) as copy:
        for piece in pieces:
            copy.write(piece)


@contextmanager
def _copying(model: type[models.Model], columns: Sequence[str]) -> Iterator[Copy]:
    statement = f"COPY {model._meta.db_table} ({', '.join(columns)}) FROM STDIN"
    with (
        connection.cursor() as cursor,
        connection.wrap_database_errors,
        cursor.cursor.copy(statement) as copy,
        connection.execute_wrapper(_refuse_query),
    ):
        yield copy


def _refuse_query(*_statement: object) -> NoReturn:
    """A query would wait for ever for the connection, with the writer's lock held."""
    raise RuntimeError("The rows of a COPY must not query the database.")


def discard_plans_if_many(row_count: int) -> None:
    """A trigger keeps the plan that it made for few rows, which is quadratic for many."""
    if row_count >= MANY_ROWS:
        execute("DISCARD PLANS")


def insert_rows(
    model: type[models.Model], rows: Collection[models.Model], *, numbered: bool = True
) -> None:
    """Insert rows in one statement. With `numbered`, the rows already have their primary keys."""
    meta = model._meta
    discard_plans_if_many(len(rows))
    columns = ", ".join(
        f'"{one.column}"' for one in _columns(model) if numbered or not one.primary_key
    )
    execute(
        f"INSERT INTO {meta.db_table} ({columns}) SELECT {columns} FROM {_sent(model)}",
        _as_json(model, rows),
    )


def move_sequence(model: type[models.Model], last: int) -> None:
    execute("SELECT setval(pg_get_serial_sequence(%s, 'id'), %s)", model._meta.db_table, last)


def update_rows(model: type[models.Model], rows: Collection[models.Model]) -> None:
    table, key = model._meta.db_table, model._meta.pk.column
    changes = ", ".join(
        f'"{one.column}" = sent."{one.column}"' for one in _columns(model) if not one.primary_key
    )
    discard_plans_if_many(len(rows))
    # Naming the keys keeps the planner on the index, since it cannot see how few rows are sent.
    # It may then compare each row with every key, so a statement takes only so many.
    remaining = iter(rows)
    while some := list(islice(remaining, ROWS_IN_AN_UPDATE)):
        execute(
            f"UPDATE {table} SET {changes} FROM {_sent(model)} "
            f"WHERE {table}.{key} = sent.{key} AND {table}.{key} = ANY(%s)",
            _as_json(model, some),
            [row.pk for row in some],
        )


def new_row(model: type[M], **values: object) -> M:
    """`model(**values)` at a fifth of the cost, for rows that come by the thousand."""
    row = model.__new__(model)
    constants, makers = _defaults(model)
    row.__dict__ = columns = {**constants, **values, "_state": ModelState()}
    for name, make in makers.items():
        if name not in values:
            columns[name] = make()
    if len(columns) > len(constants) + 1:  # Some value is no column's, so it must be a relation.
        for name in values.keys() - constants.keys():
            if f"{name}_id" not in constants:
                raise TypeError(f"{model.__name__} has no column {name}")
            setattr(row, name, columns.pop(name))
    return row


@cache
def _defaults(
    model: type[models.Model],
) -> tuple[dict[str, object], dict[str, Callable[[], object]]]:
    columns = _columns(model)
    makers = {
        one.attname: one.default for one in columns if one.has_default() and callable(one.default)
    }
    return {one.attname: one.get_default() for one in columns}, makers


def oldest_first(few: "models.QuerySet[M]") -> "models.QuerySet[M]":
    """Order by key without its index, which could make the planner scan the whole table."""
    return few.order_by(models.F("pk") + 0)


def last_number(model: type[models.Model]) -> int:
    """The highest primary key that was used or skipped."""
    table = model._meta.db_table
    skipped = 'SELECT through FROM core_skippednumbers WHERE "table" = %s'
    return execute(f"SELECT greatest(max(id), ({skipped}), 0) FROM {table}", table)[0][0]


@cache
def _columns(model: type[models.Model]) -> list[Any]:
    return [one for one in model._meta.concrete_fields if not one.generated]


def _sent(model: type[models.Model]) -> str:
    return f"json_populate_recordset(NULL::{model._meta.db_table}, %s::json) AS sent"


def _as_json(model: type[models.Model], rows: Iterable[models.Model]) -> str:
    """One parameter for any number of rows: many times quicker than Django's bulk statements."""
    columns = [one.column for one in _columns(model)]
    values_of = itemgetter(*(one.attname for one in _columns(model)))
    records = [dict(zip(columns, values_of(vars(row)), strict=True)) for row in rows]
    return msgspec.json.encode(records, enc_hook=_as_text).decode()


def _as_text(value: object) -> str:
    return str.__str__(str(value))  # `str` alone leaves Django's SafeString as it is.


def execute(statement: str, *values: Any) -> list[Any]:
    with connection.cursor() as cursor:
        cursor.execute(statement, values)
        return cursor.fetchall() if cursor.description else []


class LockQueue:
    """Limits how many of a channel's writes wait for a lock, and for how long.

    Give it fewer places than the channel's process has threads, so that reading goes on.
    """

    def __init__(self, places: int, seconds: float = 5) -> None:
        self.places, self.seconds = places, seconds
        self._taken: Counter[str] = Counter()
        self._counting = Lock()

    @contextmanager
    def entered(self, whose: Callable[[], str] = str) -> Iterator[None]:
        """Inside this block, `lock_until_commit` raises Busy when the wait is too long."""
        outside = _waiting.set(lambda key: self._wait_for(key, whose()))
        try:
            yield
        finally:
            _waiting.reset(outside)

    def _wait_for(self, key: int, party: str) -> None:
        """A party's writes first wait for each other, so that parties take turns at the lock."""
        with self._counting:
            # The last quarter of the places is kept for parties that have no write waiting.
            kept = self.places // 4 if self._taken[party] else 0
            if self._taken.total() >= self.places - kept:
                raise Busy
            self._taken[party] += 1
        try:
            ends = time.monotonic() + self.seconds
            for one in (crc32(f"{key} {party}".encode()), key):
                with lock_timeout(round(max(0.001, ends - time.monotonic()), 3)):
                    execute("SELECT pg_advisory_xact_lock(%s)", one)
        finally:
            with self._counting:
                self._taken[party] -= 1


_waiting: ContextVar[Callable[[int], None] | None] = ContextVar("waiting", default=None)


def lock_until_commit(name: str) -> None:
    """A channel waits in its LockQueue. The timetable and the workers wait without a limit."""
    key, wait_for = crc32(name.encode()), _waiting.get()
    if not wait_for:
        execute("SELECT pg_advisory_xact_lock(%s)", key)
    elif execute("SELECT pg_try_advisory_xact_lock(%s)", key) != [(True,)]:
        wait_for(key)


_is_without_the_standby = ContextVar("without_the_standby", default=False)


def commit_without_the_standby(*, only_this_time: bool) -> None:
    """For what may be lost in a failover, and must not hang while the standby is down."""
    execute("SELECT set_config('synchronous_commit', 'local', %s)", only_this_time)
    if not only_this_time:
        _is_without_the_standby.set(True)


def commit_durably(connection: BaseDatabaseWrapper, **_signal: object) -> None:
    """Whatever the server's default is, live books acknowledge nothing that a crash could lose."""
    if settings.LIVE:
        with connection.wrap_database_errors:
            connection.connection.execute(
                "SELECT set_config('synchronous_commit', 'on', false) "
                "WHERE current_setting('synchronous_commit') IN ('off', 'local')"
            )


def wait_for_the_standby_again(**_signal: object) -> None:
    """After a web request. With `conn_max_age` the connection goes on to serve somebody's write."""
    if _is_without_the_standby.get() and connection.connection:
        try:
            connection.connection.execute("RESET synchronous_commit")
            commit_durably(connection)
        except (psycopg.Error, Error):
            connection.close()
    _is_without_the_standby.set(False)


def has_tables() -> bool:
    return bool(connection.introspection.table_names())


def is_blocking_others() -> bool:
    [(answer,)] = execute(
        "SELECT EXISTS (SELECT FROM pg_locks "
        "WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid)))"
    )
    return answer


@contextmanager
def try_advisory_lock(name: str) -> Iterator[bool]:
    """Yields whether this process alone is doing the named job. A crash frees it."""
    key = crc32(name.encode())
    [(acquired,)] = execute("SELECT pg_try_advisory_lock(%s)", key)
    try:
        yield acquired
    finally:
        if acquired:
            with suppress(DatabaseError):  # A lost connection has released it already.
                execute("SELECT pg_advisory_unlock(%s)", key)


def rows_by_writer(rows: models.QuerySet[models.Model]) -> dict[str, int]:
    """How many of these rows each transaction wrote. Any later change brings a new one."""
    query, values = rows.order_by().values_list(RawSQL("xmin", ())).query.sql_with_params()
    return dict(
        execute(
            f"SELECT writer::text, count(*) FROM ({query}) AS versions (writer) GROUP BY writer",
            *values,
        )
    )


def written_by(writers: Iterable[str]) -> RawSQL:
    return RawSQL("xmin = ANY(%s::xid[])", (f"{{{','.join(writers)}}}",), models.BooleanField())


@contextmanager
def lock_timeout(seconds: float) -> Iterator[None]:
    """Raises Busy if any one lock takes longer, and then undoes what was done inside."""
    try:
        with transaction.atomic():
            execute("SELECT set_config('lock_timeout', %s, true)", f"{seconds}s")
            yield
            execute("SET LOCAL lock_timeout TO DEFAULT")
    except OperationalError as error:
        if isinstance(error.__cause__, LockNotAvailable):
            raise Busy from None
        raise


@contextmanager
def snapshot() -> Iterator[None]:
    """Every query inside sees the books as of one instant, and no writer waits for it."""
    if connection.in_atomic_block:
        yield
        return
    with transaction.atomic():
        execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
        yield


# A record's key is a OneToOneField, which inherits no lookups.
@models.OneToOneField.register_lookup
@models.Field.register_lookup
class AnyOf(models.Lookup):
    """`field__any=[...]`: like `in`, but one array parameter however long the list is."""

    lookup_name = "any"
    prepare_rhs = False

    def as_sql(self, compiler: SQLCompiler, connection: BaseDatabaseWrapper) -> tuple[str, Any]:
        column, values = self.process_lhs(compiler, connection)
        if isinstance(self.lhs.output_field, models.CharField):
            return f"{column} = ANY(%s::text[])", (*values, list(self.rhs))
        # Spelt out here, since psycopg takes ten times as long over a large cycle's ids.
        numbers = ",".join([f"{number:d}" for number in self.rhs])
        return f"{column} = ANY(%s::bigint[])", (*values, f"{{{numbers}}}")


def single_instance(job: Callable[[], None]) -> Callable[[], None]:
    """Skip a periodic job while its previous run is still going, in whichever process."""

    @wraps(job)
    def guarded() -> None:
        with try_advisory_lock(f"qoima.{job.__name__}") as is_alone:
            if is_alone:
                job()

    return guarded
