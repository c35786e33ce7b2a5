"""Who sends a row of a replay."""

from contextlib import suppress

from core.actors import CSD, Actor, rehearsing
from core.refusals import Refusal
from depository.fields import ParticipantField
from depository.models import Request
from depository.requests import intake
from depository.requests.kinds import KINDS, Sender
from depository.requests.reading import Row, read_request, read_values
from rehearsal.sources import Source

BY = ParticipantField(column="by").optional()


def sender_of(source: Source, row: Row) -> Actor:
    """The participant that the row names, or else the party that would send it."""
    named = read_values([BY], {BY.column: source.cell(row, BY.column)})[BY.name]
    return rehearsing(named.code if named else _usual_sender(source, row))


def _usual_sender(source: Source, row: Row) -> str:
    kind = KINDS.get(source.name)
    if not kind or Sender.STAFF in kind.senders:
        return CSD
    with suppress(Refusal):
        request = read_request(kind, row.at, intake.texts_of(kind, source.columns, row))
        # In one folder no two requests share a reference, whoever sends them.
        earlier = Request.objects.filter(reference=request.reference).first()
        return earlier.sender if earlier else request.owner()
    return CSD
