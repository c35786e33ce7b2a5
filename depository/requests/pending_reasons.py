"""Explains why an open request is still pending, such as a shortfall or an awaited approval."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from django.db import models
from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.messages import Message, msg
from core.sandbox import FIRST_NUMBER
from depository.models import Request
from depository.models.statuses import RequestStatus
from depository.requests.kinds import UNMATCHED, Kind
from ledger.balances import PositionKey, free_balances
from ledger.journal import display_quantity

# The statuses in which a request has ended short of what its sender still wanted.
UNFULFILLED = (
    RequestStatus.REJECTED,
    RequestStatus.LAPSED,
    RequestStatus.FAILED,
    RequestStatus.INCOMPLETE,
)


class PendingCause(models.TextChoices):
    UNCOVERED = "uncovered", _("Waiting for securities or cash.")
    UNMATCHED = "unmatched", _("Waiting for a matching instruction.")
    ENDS = "ends", _("Ends at once, without effect.")
    STAFF = "staff", _("Waiting for the depository's staff.")
    PARTICIPANT = "participant", _("Waiting for a participant's answer.")
    BOTH = "both", _("Waiting for a participant's answer, and for the depository's staff.")
    OPEN = "open", _("Stays open until its date, or until it is ended.")


class PendingReason(NamedTuple):
    hold: str
    # The size of the shortfall, if the request is uncovered.
    shortfall: Message | None = None

    @property
    def text(self) -> object:
        return self.shortfall or PendingCause(self.hold).label


def pending_reasons_for(party: str, requests: Iterable[Kind]) -> dict[int, PendingReason]:
    """The reason for each open request, by number.

    A participant is told only of its own balances.
    """
    still_open = sorted((r for r in requests if r.request.is_open), key=lambda r: r.request.pk)
    found = {one.request.pk: PendingReason(_hold(one.request)) for one in still_open}
    own = [one for one in still_open if party in (CSD, one.owner())]
    return found | {
        pk: PendingReason(PendingCause.UNCOVERED, text) for pk, text in _shortfalls(own)
    }


def preview_reasons(party: str, requests: Collection[Kind]) -> dict[int, PendingReason]:
    """Pending reasons in a dry run, including for new requests that ended without effect."""
    made = (one.request for one in requests if one.request.pk > FIRST_NUMBER)
    ended = {row.pk: PendingReason(PendingCause.ENDS) for row in made if row.status in UNFULFILLED}
    return pending_reasons_for(party, requests) | ended


def _hold(row: Request) -> str:
    if row.status == UNMATCHED:
        return PendingCause.UNMATCHED
    if set(row.waiting_on) - {CSD}:
        return PendingCause.BOTH if CSD in row.waiting_on else PendingCause.PARTICIPANT
    return PendingCause.STAFF if row.waiting_on or row.part_of_id else PendingCause.OPEN


def _shortfalls(requests: Iterable[Kind]) -> Iterator[tuple[int, Message]]:
    """The oldest is served first, and one that is not covered takes nothing from the next."""
    needs = {one.request.pk: need for one in requests if (need := one.cover_needed())}
    left: Counter[PositionKey] = free_balances({key for key, _size in needs.values()})
    for number, ((holder, asset), size) in needs.items():
        if size <= left[holder, asset]:
            left[holder, asset] -= size
        else:
            text = msg(
                "Not covered: it needs {needed} of {asset}, and {holder} has {free} available.",
                needed=display_quantity(asset, size),
                asset=asset,
                holder=holder,
                free=display_quantity(asset, left[holder, asset]),
            )
            yield number, text
