"""Amendment by message: a new instruction that links to an unmatched one replaces it."""

from collections.abc import Iterable

from core.refusals import NotAllowed
from depository.requests import references
from gateway.messaging.inbound import is_cancellation_requested
from settlement.kinds.instructions import UNMATCHED, Instruction


def amended_reference(
    reference: str, direction: str, sender: str, linked: Iterable[Instruction | None], field: str
) -> str:
    """The reference that the message replaces. A duplicate gets the same answer as its original."""
    for row in references.find_requests(reference):
        if row.sender == sender:
            return row.data.get("replaces", "")
    live = [
        one
        for one in linked
        if one
        and one.request.is_open
        and one.direction == direction
        and not is_cancellation_requested(one)
    ]
    # The sender believes this to be an amendment, so accepting it as new would settle twice.
    for one in live:
        if one.status != UNMATCHED or len(live) > 1:
            raise NotAllowed(
                "A message amends only one instruction, and only while that is unmatched. Cancel "
                "{reference} first.",
                field=field,
                reference=one.reference,
            )
    return live[0].reference if live else ""
