"""Finding requests by their senders' references."""

import secrets
from collections.abc import Iterable

from core import unit_of_work
from depository.models import Request

NUMBERS = "requests by reference"


def new_reference(prefix: str = "Q") -> str:
    return f"{prefix}-{secrets.token_hex(4).upper()}"


def prefetch(references: Iterable[str]) -> dict[str, list[Request]]:
    known = unit_of_work.cache_for(NUMBERS)
    if missing := {reference for reference in references if reference not in known}:
        with unit_of_work.without_flush():  # `add` has already cached the unwritten requests.
            found = list(Request.objects.filter(reference__any=missing).order_by("pk"))
        known.update({reference: [] for reference in missing})
        for row in found:
            known[row.reference].append(unit_of_work.identity_map(row))
    return known


def find_requests(reference: str) -> list[Request]:
    """The requests of any sender with this reference, oldest first."""
    return [unit_of_work.identity_map(row) for row in prefetch([reference])[reference]]


def add(row: Request) -> None:
    """Call it before the row is saved."""
    prefetch([row.reference])[row.reference].append(row)
