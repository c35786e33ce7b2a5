"""Finding requests by their senders' references."""

import secrets
from collections.abc import Iterable

from core import batch
from depository.models import Request

NUMBERS = "requests by reference"


def new_reference(prefix: str = "Q") -> str:
    return f"{prefix}-{secrets.token_hex(4).upper()}"


def prefetch(references: Iterable[str]) -> dict[str, list[Request]]:
    known = batch.memory(NUMBERS)
    if missing := {reference for reference in references if reference not in known}:
        with batch.unflushed():  # `add` has put the unwritten ones among the known.
            found = list(Request.objects.filter(reference__any=missing).order_by("pk"))
        known.update({reference: [] for reference in missing})
        for row in found:
            known[row.reference].append(batch.known(row))
    return known


def bearing(reference: str) -> list[Request]:
    """Of whichever senders, oldest first."""
    return [batch.known(row) for row in prefetch([reference])[reference]]


def add(row: Request) -> None:
    """Call it before the row is saved."""
    prefetch([row.reference])[row.reference].append(row)
