"""Stores and finds pending approvals, and keeps `Request.unsigned` in step with them."""

from collections.abc import Iterable

from core import unit_of_work
from depository.models import PendingApproval, Request


def load_for(requests: Iterable[Request]) -> list[PendingApproval]:
    """Those of all these requests, in at most one query."""
    keys = [PendingApproval.key_for(row, party) for row in requests for party in row.unsigned]
    return list(unit_of_work.load(PendingApproval, keys).values()) if keys else []


def find(request: Request, party: str) -> PendingApproval | None:
    return next((one for one in load_for([request]) if one.party == party), None)


def add(request: Request, approval: PendingApproval) -> None:
    """The caller saves the request."""
    approval.pk, approval.request_id = PendingApproval.key_for(request, approval.party), request.pk
    unit_of_work.save(approval)
    request.unsigned = sorted({*request.unsigned, approval.party})


def remove(request: Request, party: str) -> None:
    """The caller saves the request."""
    unit_of_work.delete(PendingApproval, PendingApproval.key_for(request, party))
    request.unsigned = [one for one in request.unsigned if one != party]
