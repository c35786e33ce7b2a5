"""Who sends a row of a replay."""

from core.actors import CSD, Actor, rehearsing
from depository.fields import ParticipantField
from depository.requests import references
from depository.requests.kinds import Kind, Sender
from depository.requests.reading import Row, read_values
from rehearsal.sources import Source

BY = ParticipantField(column="by").optional()


def sender_of(source: Source, row: Row, request: Kind | None = None) -> Actor:
    """The participant that the row names, or else the party that would send it."""
    if text := source.cell(row, BY.column):
        return rehearsing(read_values([BY], {BY.column: text})[BY.name].code)
    if not request or Sender.STAFF in request.senders:
        return rehearsing(CSD)
    # In one folder no two requests share a reference, whoever sends them.
    earlier = references.bearing(request.reference)
    return rehearsing(earlier[0].sender if earlier else request.owner())
