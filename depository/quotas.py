"""Limits a participant's open requests, since the timetable has to process all of them."""

from core import shared_cache, unit_of_work
from core.acts import Act
from core.refusals import NotAllowed
from depository.models import Request
from ledger import reservations

MOST_OPEN = 100_000
# Counting takes as long as a request does, and the limit need not be exact.
RECOUNT_SECONDS = 5


def require_within_quota(act: Act, kind: str) -> None:
    """Call before accepting a participant's new request of any kind."""
    party, passed = act.actor.party, unit_of_work.cache_for("has room")
    # The whole file was within the quota when its import began, and must not be cut short.
    if reservations.is_prechecked_row():
        return
    if act.actor.is_replay or (name := f"has_room:{party}:{kind}") in passed:
        return
    if not shared_cache.get(name):
        if Request.objects.filter(kind=kind, sender=party, is_open=True).count() >= MOST_OPEN:
            raise NotAllowed(
                "You have reached the limit of {limit} open requests of this kind. Cancel some, or "
                "wait until they have ended.",
                limit=MOST_OPEN,
            )
        shared_cache.put(name, True, RECOUNT_SECONDS)
    passed[name] = None
