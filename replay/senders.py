"""Chooses the actor that submits each row of a replay."""

from core.actors import CSD, Actor, replay_actor
from depository.fields import ParticipantField
from depository.requests import references
from depository.requests.declarations import Sender
from depository.requests.field_input import Row, read_values
from depository.requests.kinds import Kind
from replay.sources import SourceFile

BY = ParticipantField(column="by").optional()


def sender_of(source: SourceFile, row: Row, request: Kind | None = None) -> Actor:
    """The participant that the row names, or else the party that would send it."""
    if text := source.cell(row, BY.column):
        return replay_actor(read_values([BY], {BY.column: text})[BY.name].code)
    if not request or Sender.STAFF in request.senders:
        return replay_actor(CSD)
    # In one folder no two requests share a reference, whoever sends them.
    earlier = references.find_requests(request.reference)
    return replay_actor(earlier[0].sender if earlier else request.owner())
