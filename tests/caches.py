"""While the tests run, what a batch has cached is worked out again and compared.

An answer of `batch.remembered` is checked when it is used after a change to a table that it read.
The caches of `batch.memory` are checked whenever the batch has been flushed, and each needs its
check here. Rows are checked when the batch ends.
These queries are hidden from the tests that count queries.
"""

from collections import Counter, defaultdict
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field

from django.db import connection, transaction
from django.db.models import Model

from core import database, unit_of_work
from core.money import Money
from core.unit_of_work import UnitOfWork
from depository import account_opening
from depository.models import Account, Product, QueueTicket, Quote, Request
from depository.models.recycling import BacklogTicket
from depository.recycling import backlog, queue_index, rounds
from depository.requests import references
from depository.requests.kinds import Kind
from ledger import balances
from settlement import matching, trade_parts
from settlement.models import PENDING, GiveUpOffer, Obligation


class StaleCache(BaseException):
    """No handler in the product may take it for an item's fault."""


def install(monkeypatch):
    remembered, flush, opened = unit_of_work.get_or_compute, UnitOfWork.flush, unit_of_work.opened

    def checked_remembered(topic, key, compute):
        if not (shared := unit_of_work.current()):
            return compute()
        state = _state(shared)
        if key not in shared.caches_by_topic[topic]:
            with _noting(answer := _Answer(shared.changes)):
                state.answers[topic, key] = answer
                return remembered(topic, key, compute)
        cached, answer = remembered(topic, key, compute), state.answers.get((topic, key))
        if answer and answer.is_due(shared):
            with _aside(shared):
                _compare((topic, key), plain(cached), plain(compute()))
        return cached

    def checked_flush(shared):
        written = {model for one in shared.buffers.values() for model in one.models()}
        flush(shared)
        if written:
            _state(shared).flushed.update(dict.fromkeys(written, shared.changes))
            _check_memories(shared)

    @contextmanager
    def checked_opened(shared):
        with opened(shared):
            yield shared
        if shared.changes:
            _check_rows(shared)

    monkeypatch.setattr(unit_of_work, "opened", checked_opened)
    monkeypatch.setattr(unit_of_work, "get_or_compute", checked_remembered)
    monkeypatch.setattr(UnitOfWork, "flush", checked_flush)


@dataclass
class _State:
    answers: dict = field(default_factory=dict)
    # When each model was last written, by the batch's count of changes.
    flushed: dict = field(default_factory=dict)
    flushes: int = 0


@dataclass
class _Answer:
    as_of: int
    queries: str = ""
    uses: int = 0

    def is_due(self, shared):
        if shared.changes == self.as_of:
            return False
        flushed = (model for model, at in _state(shared).flushed.items() if at > self.as_of)
        unwritten = (model for one in shared.buffers.values() for model in one.models())
        if not any(
            unit_of_work.tables_changed_with(model).search(self.queries)
            for model in (*flushed, *unwritten)
        ):
            return False
        self.as_of, self.uses = shared.changes, self.uses + 1
        return _is_sampled(self.uses)


def _is_sampled(count):
    """Each of the first few times, and then ever more rarely, or a long file would take hours."""
    return count <= 4 or count.bit_count() == 1


def _state(shared):
    return vars(shared).setdefault("checked", _State())


def _noting(answer):
    def note(execute, sql, *more):
        answer.queries += sql
        return execute(sql, *more)

    return connection.execute_wrapper(note)


@contextmanager
def _aside(shared):
    """With no batch, on the database as it would be if the batch were flushed."""
    outside = unit_of_work._current.set(None)
    watchers = connection.execute_wrappers, connection.force_debug_cursor
    connection.execute_wrappers, connection.force_debug_cursor = [], False
    try:
        with transaction.atomic() if shared.buffers else nullcontext():
            for one in shared.buffers.values():
                one.write()
            yield
            if shared.buffers:
                transaction.set_rollback(True)
    finally:
        connection.execute_wrappers, connection.force_debug_cursor = watchers
        unit_of_work._current.reset(outside)


def plain(value):
    match value:
        case Kind():
            return value.request.pk, value.status
        case Model():
            columns = [one for one in value._meta.concrete_fields if not one.generated]
            return {one.attname: plain(getattr(value, one.attname)) for one in columns}
        case Counter():
            return {key: count for key, count in value.items() if count}
        case Money():
            return list(value)  # As JSON has it.
        case dict():
            return {key: plain(one) for key, one in value.items()}
        case list():
            return [plain(one) for one in value]
    return value


def _compare(name, cached, fresh):
    if cached != fresh:
        raise StaleCache(f"{name} is cached as\n{cached}\nand is now\n{fresh}")


def _check_memories(shared):
    state = _state(shared)
    state.flushes += 1
    if not _is_sampled(state.flushes):
        return
    remembered = {topic for topic, _key in state.answers}
    with _aside(shared):
        for topic, known in list(shared.caches_by_topic.items()):
            name, *details = topic if isinstance(topic, tuple) else (topic,)
            if known and name != "rows" and topic not in remembered:
                if name not in CHECKS:
                    raise StaleCache(f"The cache {name!r} needs a check in tests/caches.py.")
                _compare(topic, *CHECKS[name](dict(known), *details))


def _check_rows(shared):
    """At its end, since until then a rule may have changed a row that it has yet to save."""
    with _aside(shared):
        for topic, known in list(shared.caches_by_topic.items()):
            if isinstance(topic, tuple) and topic[0] == "rows":
                stored = topic[1]._default_manager.filter(pk__any=known).in_bulk()
                for key, row in known.items():
                    cached, fresh = plain(row) or {}, plain(stored.get(key)) or {}
                    differing = [
                        name for name in cached | fresh if cached.get(name) != fresh.get(name)
                    ]
                    _compare(
                        (topic, key),
                        *({n: one.get(n) for n in differing} for one in (cached, fresh)),
                    )


def _named(known, model, _kind):
    numbers = {row.pk for row in known.values()}
    return numbers, set(model._default_manager.filter(pk__any=numbers).values_list("pk", flat=True))


def _free(known):
    stored = balances._stored(known)
    return known, {key: stored[key] for key in known}


def _last_numbers(known):
    """One that was taken for a row that was then refused is skipped."""
    return [model for model, last in known.items() if last < database.last_number(model)], []


def _requests(known):
    stored = defaultdict(list)
    for pk, name in Request.objects.filter(reference__any=known).values_list("pk", "reference"):
        stored[name].append(pk)
    cached = {name: [row.pk for row in rows] for name, rows in known.items() if rows}
    return cached, {name: sorted(numbers) for name, numbers in stored.items()}


def _clients(known):
    stored = account_opening.nominee_accounts(known)
    return known, {client: stored[client] for client in known}


def _next_codes(known):
    last_given = {account_opening._code(stem, number - 1) for stem, number in known.items()}
    return last_given, set(Account.objects.filter(pk__any=last_given).values_list("pk", flat=True))


def _last_trades(known):
    return known, Product.load_last_trades(known)


def _lacking(cached, stored):
    """For a list of candidates, which may keep some that have since gone."""
    return {key: set(numbers) - set(cached.get(key, ())) for key, numbers in stored.items()}, {
        key: set() for key in stored
    }


def _twins(known):
    def numbers(candidates):
        return {sought: one.numbers for sought, one in candidates.items()}

    return _lacking(numbers(known), numbers(matching.load_matches(known)))


def _near_misses(known):
    def numbers(sides):
        return {(side, key): one.numbers for side in sides for key, one in sides[side].items()}

    return _lacking(numbers(known), numbers(matching.load_near_misses(known)))


def _offers(known):
    stored = defaultdict(list)
    for one in GiveUpOffer.objects.filter(obligation__id__any=known, status=PENDING):
        stored[one.obligation_id].append(one.pk)
    return _lacking(known, stored)


def _parts(known):
    stored = trade_parts.load(list(Obligation.objects.filter(pk__any=known)))
    return {pk: sorted(known[pk]) for pk in known}, {pk: sorted(stored[pk]) for pk in known}


def _references_in_use(known):
    stored = Obligation.objects.filter(reference__any=known).values_list("reference", flat=True)
    return {name for name, is_used in known.items() if is_used}, set(stored)


def _waits(known):
    stored = defaultdict(list)
    holders = {holder for holder, _asset in known}
    for row in QueueTicket.objects.filter(holder__any=holders).values_list(*queue_index.COLUMNS):
        stored[row[4:6]].append(queue_index.Ticket(*row))
    windows = [(key, window) for key, some in known.items() for window in some]
    return [set(window.tickets.values()) for _key, window in windows], [
        {
            one
            for one in stored[key]
            if one.size <= window.largest
            and window.after < one.place <= (window.upto or queue_index.BACK)
        }
        for key, window in windows
    ]


def _backlog(known):
    """What the batch has added is kept apart, so a stored one may be later than the first."""
    stored = {key: backlog._first_stored([key])[0] for key in known if key != backlog.ANY}
    gone = [
        key
        for key, first in stored.items()
        if known[key] and not (first and first[:2] <= known[key][:2])
    ]
    return gone, []


def _no_answers(_known):
    """It notes what has been done already, and no rule reads a value from it."""
    return None, None


CHECKS = {
    "named": _named,
    balances.FREE: _free,
    unit_of_work.LAST_NUMBERS: _last_numbers,
    references.NUMBERS: _requests,
    account_opening.CLIENTS: _clients,
    account_opening.NEXT_NUMBERS: _next_codes,
    Quote: _last_trades,
    "twins": _twins,
    "near misses": _near_misses,
    "give-up offers": _offers,
    "parts of trades": _parts,
    "references in use": _references_in_use,
    QueueTicket: _waits,
    queue_index.QUEUED_AT: _no_answers,
    BacklogTicket: _backlog,
    backlog.UNWRITTEN: _backlog,
    rounds._Round: _no_answers,
    "has room": _no_answers,
}
