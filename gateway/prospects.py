"""What stands between a file's rows and their completion: for the preview, and afterwards."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import NamedTuple

from django.db.models import Min

from core import batch
from core.actors import CSD
from core.acts import Act
from core.phrases import Phrase, say
from depository.kinds.lodgements import Uplift
from depository.kinds.security_interests import SecurityInterest
from depository.kinds.transfers import Transfer
from depository.models import Request
from depository.models.transfers import WAITING
from depository.requests.kinds import PENDING, Kind, load_all
from depository.requests.witness import Preview
from gateway.models.uploads import UNFULFILLED, Hold
from ledger.balances import Key, free_balances
from ledger.journal import sized
from settlement.kinds.instructions import DELIVER, Instruction
from settlement.matching import UNMATCHED


class Prospect(NamedTuple):
    hold: str
    # For one that is uncovered: by how much.
    shortfall: Phrase | None = None

    @property
    def text(self) -> object:
        return self.shortfall or Hold(self.hold).label


class Forecast(NamedTuple):
    # By line, for the rows that will not simply complete.
    prospects: Mapping[int, Prospect]
    # When the most urgent row is due.
    due_at: datetime | None


def forecast(act: Act, preview: Preview) -> Forecast:
    """At the end of a preview, while its batch still holds what the rows did."""
    acted_on = [number for number in preview.requests.values() if number not in preview.new]
    loaded = load_all(batch.load(Request, acted_on).values())
    requests = preview.new | {one.request.pk: one for one in loaded}
    by_line = {line: requests[number] for (line, _name), number in preview.requests.items()}
    # An action is as urgent as its request was before it, which is how it is still stored.
    stored = Request.objects.filter(pk__any=acted_on).aggregate(at=Min("due_at"))["at"]
    deadlines = [stored, *(one.request.due_at or one.due(act) for one in preview.new.values())]
    found = of_requests(act.actor.party, requests.values())
    for number, one in preview.new.items():
        if one.status in UNFULFILLED:
            found[number] = Prospect(Hold.ENDS)
    return Forecast(
        {line: found[one.request.pk] for line, one in by_line.items() if one.request.pk in found},
        min(filter(None, deadlines), default=None),
    )


def of_requests(party: str, requests: Iterable[Kind]) -> dict[int, Prospect]:
    """For the open ones, by number. A participant is told of no balances but its own."""
    still_open = sorted((r for r in requests if r.request.is_open), key=lambda r: r.request.pk)
    found = {one.request.pk: Prospect(_hold(one.request)) for one in still_open}
    own = [one for one in still_open if party in (CSD, one.owner())]
    return found | {number: Prospect(Hold.UNCOVERED, text) for number, text in _shortfalls(own)}


def _hold(row: Request) -> str:
    if row.status == UNMATCHED:
        return Hold.UNMATCHED
    if set(row.waiting_on) - {CSD}:
        return Hold.BOTH if CSD in row.waiting_on else Hold.PARTICIPANT
    return Hold.STAFF if row.waiting_on or row.part_of_id else Hold.OPEN


def _shortfalls(requests: Iterable[Kind]) -> Iterator[tuple[int, Phrase]]:
    """The oldest is served first, and one that is not covered takes nothing from the next."""
    needs = {one.request.pk: need for one in requests if (need := _need(one))}
    left: Counter[Key] = free_balances({key for key, _size in needs.values()})
    for number, ((holder, asset), size) in needs.items():
        if size <= left[holder, asset]:
            left[holder, asset] -= size
        else:
            text = say(
                "Not covered: it needs {needed} of {asset}, and {holder} has {free} free for it.",
                needed=sized(asset, size),
                asset=asset,
                holder=holder,
                free=sized(asset, left[holder, asset]),
            )
            yield number, text


def _need(one: Kind) -> tuple[Key, int] | None:
    """What must be free for it to go on. Other kinds are refused if they are not covered."""
    if isinstance(one, Transfer) and one.status in WAITING:
        return (one.from_account.code, one.product.isin), one.quantity
    if isinstance(one, Uplift) and one.status == PENDING:
        return (one.account.code, one.product.isin), one.quantity
    if isinstance(one, SecurityInterest) and one.status == PENDING:
        return (one.debtor_account.code, one.product.isin), one.quantity
    if isinstance(one, Instruction) and one.direction == DELIVER:
        return (one.account.code, one.product.isin), one.quantity
    if isinstance(one, Instruction):
        return (one.owner(), one.product.currency), one.amount_minor
    return None
