"""The timetable's sweeps of the recycling queue: enqueue what is due, and drop what has ended."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from django.db.models import Exists, Model, OuterRef, QuerySet

from core import unit_of_work
from core.acts import Act
from depository.models import QueueTicket
from depository.recycling import backlog, work_limit
from depository.recycling.item_types import ITEM_TYPES, ItemType, M
from depository.recycling.queue import enqueue, wake_covered_positions
from depository.recycling.queue_index import Ticket
from ledger.balances import PositionKey


class ReadyItem(NamedTuple):
    """What the backlog needs to know of an item that has become ready."""

    ticket: Ticket
    lane: str
    changes: list[PositionKey]


def enqueue_all_due(act: Act) -> None:
    """Enqueue every due item, at a time of day when items become ready."""
    if _many_are_due(act):
        defer_to_backlog(act, items_to_defer(act))
    else:
        for line in ITEM_TYPES.values():
            for item in line.due(act):
                enqueue(unit_of_work.identity_map(item))


def enqueue_skipped(act: Act) -> None:
    """Enqueue the items skipped because of reservations. Only items without a ticket are read."""
    for line in ITEM_TYPES.values():
        filed = QueueTicket.objects.filter(line=line.name).values_list("item")
        for item in _due_but(act, line, filed, backlog.items(line.name)):
            enqueue(unit_of_work.identity_map(item))
    wake_covered_positions()


def items_to_defer(act: Act) -> list[ReadyItem]:
    """When many items are due, list the ready ones that are not in the backlog yet. This needs no
    lock.

    Only a participant with a long queue gets its own lane, so nobody else's order changes.
    """
    ready = [
        (line, item, line.ticket(item))
        for line in (ITEM_TYPES.values() if _many_are_due(act) else ())
        for item in _due_but(act, line, backlog.items(line.name).filter(woken_at=act.as_of))
        if line.is_ready(act, item)
    ]
    owners = backlog.owners({ticket.holder for _line, _item, ticket in ready})
    lanes = [
        backlog.SHARED_LANE if line.is_urgent_item(item) else owners[ticket.holder]
        for line, item, ticket in ready
    ]
    long = {lane for lane, length in Counter(lanes).items() if length > work_limit.MAX_TRIES}
    return [
        ReadyItem(ticket, lane if lane in long else backlog.SHARED_LANE, line.changes(item))
        for (line, item, ticket), lane in zip(ready, lanes, strict=True)
    ]


def defer_to_backlog(act: Act, offers: Iterable[ReadyItem]) -> None:
    for one in offers:
        backlog.add(one.ticket, act.as_of, one.lane, one.changes)


def _many_are_due(act: Act) -> bool:
    most = work_limit.MAX_TRIES
    counts = (line.due(act).order_by()[: most + 1].count() for line in ITEM_TYPES.values())
    return work_limit.is_limited() and sum(counts) > most


def _due_but(act: Act, line: ItemType[M], *known: QuerySet[Model, object]) -> QuerySet[M]:
    # EXCEPT stays linear even when the planner does not know that a table has just grown.
    keys = line.due(act).order_by().values_list("pk").difference(*known)
    return line.due(act).filter(pk__any=[key for (key,) in keys])


def purge_ended(act: Act) -> None:
    """Delete the tickets of items that were cancelled or have lapsed."""
    for line in ITEM_TYPES.values():
        still_due = line.due(act).order_by().filter(pk=OuterRef("item"))
        QueueTicket.objects.filter(~Exists(still_due), line=line.name).delete()
