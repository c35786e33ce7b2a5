"""Checks the right by which a request debits a position.

Each kind and action declares its debits.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from enum import Enum, auto
from typing import NamedTuple

from core.actors import CSD
from core.acts import Act
from core.refusals import Forbidden
from depository.models import Account, Product
from depository.models.records import Workflow
from ledger.balances import PositionKey
from ledger.mandates import debit_mandate


class DebitRight(Enum):
    # The owner sent the request, or is taking the action.
    INSTRUCTION = auto()
    # The owner has agreed to it, or takes part in its offering (5.3.2).
    CONSENT = auto()
    # The exchange reports the deal, or two members of staff do for it.
    EXCHANGE_TRADE = auto()
    # A rule names the owner, and the timetable or two members of staff apply it.
    RULE = auto()


class Debit(NamedTuple):
    position: PositionKey
    owner: str
    right: DebitRight


def securities_debit(account: Account, product: Product, right: DebitRight) -> Debit:
    return Debit((account.code, product.isin), account.participant_id, right)


def cash_debit(participant: str, currency: str, right: DebitRight) -> Debit:
    return Debit((participant, currency), participant, right)


def depository_debit(book: str, asset: str) -> Debit:
    """A debit of the guarantee fund, or of a contra book through which assets come in."""
    return Debit((book, asset), CSD, DebitRight.RULE)


def authorise_debits(act: Act, request: Workflow, debits: Iterable[Debit]) -> list[PositionKey]:
    """Check each debit's right, and return the positions."""
    sender, positions = request.sender_party(act), []
    for position, owner, right in debits:
        match right:
            case DebitRight.INSTRUCTION:
                holds = owner != CSD and owner in (sender, act.actor.party)
            case DebitRight.CONSENT:
                holds = owner in (sender, act.actor.party) or owner in request.consenting_parties()
            case DebitRight.EXCHANGE_TRADE:
                holds = sender == CSD
            case DebitRight.RULE:
                holds = act.actor.is_staff
        if not holds:
            raise Forbidden(
                "This request does not authorise a debit to {holder}.", holder=position[0]
            )
        positions.append(position)
    return positions


def authorised_debits(
    act: Act, request: Workflow, debits: Iterable[Debit]
) -> AbstractContextManager[None]:
    return debit_mandate(act, *authorise_debits(act, request, debits))
