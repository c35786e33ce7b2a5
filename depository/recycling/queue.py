"""The recycling queue of transfers, loans and gross obligations that wait for a balance.

An item is tried when it becomes ready. If it is not covered, it queues against the position that it
lacks, and is tried again only when that has grown. Of all that can go, the oldest goes first.

An operation tries a limited number. The rest go to the backlog, which a worker continues in the
same order. Nothing takes from a position while something earlier in the backlog would change it.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from django.db.models import Model

from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from depository.recycling import backlog, queue_index, work_limit
from depository.recycling.dependencies import DependencyGraph
from depository.recycling.item_types import ITEM_TYPES
from depository.recycling.rounds import gather, work_through
from ledger.balances import PositionKey, free_balances
from ledger.journal import about_to_debit

about_to_debit.subscribe(backlog.refuse_queue_jumping)


def enqueue(item: Model) -> None:
    """Mark an item as possibly ready. It is tried before the operation ends."""
    unit_of_work.require_current().offered[type(item), item.pk] = None


@contextmanager
def deferred_to_backlog(act: Act) -> Iterator[None]:
    """Send the items enqueued in this block to the backlog, where they keep their turn and go
    within moments.

    This is for items that one party can put on others' balances, which its previews would otherwise
    reveal.
    """
    shared = unit_of_work.require_current()
    earlier, shared.offered = shared.offered, {}
    try:
        yield
    finally:
        offers, shared.offered = shared.offered, earlier
    if not work_limit.is_limited():
        shared.offered |= offers
    elif not shared.sandbox:
        for line in ITEM_TYPES.values():
            keys = [key for model, key in offers if model is line.model]
            for item in unit_of_work.load(line.model, keys).values():
                if line.is_ready(act, item):
                    backlog.add(line.ticket(item), act.as_of, act.actor.party, line.changes(item))


def must_queue(position: PositionKey) -> bool:
    """Whether an earlier item in the backlog has yet to be tried at this position."""
    return backlog.has_work_at([position])


def wake_covered_positions() -> None:
    """Wake every covered position after a cycle, which changes too many positions to list."""
    unit_of_work.require_current().grown_positions.update(queue_index.covered_positions())


def prefetch(positions: Collection[PositionKey]) -> None:
    free_balances(positions)
    queue_index.load(positions)


def recycle(act: Act) -> None:
    shared = unit_of_work.require_current()
    work_limit.top_up()
    while shared.grown_positions or shared.offered:
        woken, offered = gather()
        work_through(act, dict.fromkeys(woken, act.as_of), offered)
        if act.name == Time.CUT_OFF and backlog.may_have_grown():
            _finish_urgent(act)


def continue_backlog(act: Act, lane: str = "") -> None:
    work_through(act, backlog.pop_lane(lane or backlog.next_lane()), [])


def catch_up(act: Act) -> None:
    """Before a cycle or the cut-off, try every urgent item and give each lane one turn."""
    if work_limit.is_limited():
        _finish_urgent(act)
        for lane in backlog.lanes():
            work_limit.renew()
            continue_backlog(act, lane)
    work_limit.renew()


def lanes_feeding(act: Act, deliveries: Iterable[PositionKey]) -> list[str]:
    """The lanes that may yet cover or debit one of these positions, or an urgent item's."""
    return backlog.lanes_at(DependencyGraph(act).upstream([*deliveries, *_urgent_sources(act)]))


def _finish_urgent(act: Act) -> None:
    """Try urgent items in one round with all that may cover them or take their cover, as a replay
    would.
    """
    if backlog.exists() and (sources := _urgent_sources(act)):
        pressed = DependencyGraph(act).upstream(sources)
        work_through(act, backlog.pop_at(pressed), [], pressed)


def _urgent_sources(act: Act) -> list[PositionKey]:
    return [
        source
        for line in ITEM_TYPES.values()
        for item in filter(line.is_urgent_item, line.due(act) if line.is_urgent else ())
        for source in line.sources(item)
    ]
