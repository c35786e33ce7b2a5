"""Queries for current and past balances, and for the postings of a period."""

from collections import Counter
from collections.abc import Collection
from datetime import datetime

from django.db.models import F, Max, Min, Q, QuerySet, Sum

from core import unit_of_work
from core.database import execute, snapshot
from ledger.entry_buffer import EntryBuffer
from ledger.models import Entry, Position, Posting
from ledger.reservations import current_file

# A position's holder and asset.
PositionKey = tuple[str, str]


FREE = "free balances"
# Beyond this many positions, as in a large cycle, reading the table beats sending the keys.
MANY = 20_000
STORED = """
    SELECT holder, asset, balance - locked - least(coalesce(size, 0), greatest(balance - locked, 0))
    FROM ledger_position LEFT JOIN (
        SELECT holder, asset, sum(size)::bigint AS size FROM ledger_reservation
        WHERE file <> %s GROUP BY holder, asset
    ) AS reserved USING (holder, asset)
"""


def free(holder: str, asset: str) -> int:
    known = unit_of_work.cache_for(FREE).get((holder, asset))
    return free_balances([(holder, asset)])[holder, asset] if known is None else known


def free_balances(keys: Collection[PositionKey]) -> Counter[PositionKey]:
    """Free balances, including the unwritten entries of the current unit of work."""
    if not (shared := unit_of_work.current()) or len(keys) > MANY:
        return _stored(keys)
    known = shared.caches_by_topic[FREE]
    if missing := [key for key in keys if key not in known]:
        with shared.unflushed():
            found = _stored(missing)
        unwritten = shared.buffers.get(EntryBuffer) or EntryBuffer()
        known.update({key: found[key] + unwritten.changes[key] for key in missing})
    return Counter({key: known[key] for key in keys})


def _stored(keys: Collection[PositionKey]) -> Counter[PositionKey]:
    if len(keys) > MANY:
        found = execute(f"{STORED} WHERE balance > 0", current_file())
    else:
        found = execute(
            f"{STORED} WHERE (holder, asset) IN (SELECT * FROM unnest(%s::text[], %s::text[]))",
            current_file(),
            [holder for holder, _asset in keys],
            [asset for _holder, asset in keys],
        )
    return Counter({(holder, asset): size for holder, asset, size in found})


def movements_between(
    holders: Collection[str], start: datetime, end: datetime | None = None
) -> QuerySet[Posting]:
    theirs = Q(source__any=holders) | Q(destination__any=holders)
    if len(holders) == 1 and end:  # Asked for each account in turn, so it cannot list the entries.
        during = {"entry__at__gte": start, "entry__at__lt": end}
        return Posting.objects.filter(theirs, entry__id__range=_numbers(start, end), **during)
    # Callers join the entries, and the times keep that join from reading them all.
    return postings_between(start, end).filter(theirs, entry__at__gte=start)


def postings_between(start: datetime, end: datetime | None = None) -> QuerySet[Posting]:
    entries = _entries_between(start, end)
    # Naming the entries lets the planner see how few they are; a join would scan the postings.
    return Posting.objects.filter(entry__id__any=list(entries.values_list("pk", flat=True)))


@snapshot()
def holders_before(moment: datetime, asset: str) -> Counter[str]:
    """Who held an asset just before a moment: today's balances, less what has moved since."""
    held = Counter(dict(Position.objects.filter(asset=asset).values_list("holder", "balance")))
    later = postings_between(moment).filter(asset=asset)
    for source, destination, quantity in later.values_list("source", "destination", "quantity"):
        held[source] += quantity
        held[destination] -= quantity
    return +held


def balances_before(moment: datetime, holders: Collection[str]) -> Counter[PositionKey]:
    """Today's balances less what has moved since, so a recent day costs the same in any year."""
    with snapshot():
        held = Position.objects.filter(holder__any=holders).values_list(
            "holder", "asset", "balance"
        )
        balances = Counter({(holder, asset): size for holder, asset, size in held})
        first, last = _numbers(moment)
        later = Posting.objects.filter(entry__id__range=(first, last), entry__at__gte=moment)
        for side, sign in (("destination", -1), ("source", 1)) if last else ():
            postings = later.filter(**{f"{side}__any": holders}).values_list(side, "asset")
            for holder, asset, total in postings.annotate(Sum("quantity")):
                balances[holder, asset] += sign * int(total)
    return Counter({key: size for key, size in balances.items() if size})


def _entries_between(start: datetime, end: datetime | None) -> QuerySet[Entry]:
    return Entry.objects.filter(at__gte=start, **({"at__lt": end} if end else {}))


def _numbers(start: datetime, end: datetime | None = None) -> tuple[int, int]:
    """A period's first and last entries. Adding zero keeps the planner on the index of times."""
    found = _entries_between(start, end).aggregate(first=Min(F("pk") + 0), last=Max(F("pk") + 0))
    return found["first"] or 0, found["last"] or 0


def last_hash_before(moment: datetime) -> str:
    entry = Entry.objects.filter(at__lt=moment).order_by("pk").last()
    return entry.hash if entry else ""
