"""Builds corporate action notifications (MT564) and payment confirmations (MT566)."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction

from core.acts import Act
from core.clock import day_of
from core.money import Money, to_places
from corporate.kinds.distributions import CashDistribution
from corporate.kinds.reorganisations import Reorganisation
from corporate.models import Distribution
from depository.requests.kinds import APPROVED, COMPLETED
from gateway.fin.layouts import Values
from gateway.fin.options import LONGEST_NUMBER, PERCENT, Size
from gateway.iso15022 import identifiers
from gateway.iso15022.advices import MtDraft
from gateway.iso15022.identifiers import link
from gateway.messaging.events import CorporateActionKind, event_type
from gateway.messaging.transactions import amount_of, quantity_of
from ledger.models import Posting


def event_messages(
    act: Act, event: CorporateActionKind, party: str, earlier: str
) -> Iterator[MtDraft]:
    """Messages for the event's current state.

    `earlier` is our last reference to this party on it.
    """
    if event.status == COMPLETED:
        yield from _payments(event, party)
        return
    is_open = event.request.is_open
    if not (is_open or earlier):
        return
    heading = _heading(event) | {
        "function": "CANC" if not is_open else "REPL" if earlier else "NEWM",
        "choice": "MAND",
        "state": "COMP" if event.status == APPROVED else "COMU",
        "links": [link("PREV", earlier)] if earlier else [],
        "is_default": "Y",
    }
    # A full redemption pays whoever holds the bond on the day, so nothing is fixed before.
    is_fixed = is_open and isinstance(event, CashDistribution) and not _is_in_full(event)
    entitled = _entitlements(event, party) if is_fixed else []
    if not entitled or not earlier:
        yield MtDraft("564", heading | {"all_accounts": "GENR"} | _offer(act, event))
    for account, units, amount_minor in entitled:
        holding = {
            "function": "REPE",
            "account": identifiers.alias(account),
            "balance": quantity_of(event.product, units),
        }
        yield MtDraft("564", heading | holding | _offer(act, event, units, amount_minor))


def _heading(event: CorporateActionKind) -> Values:
    return {
        "event": identifiers.request_reference(event.request),
        "event_type": event_type(event),
        "security": identifiers.security(event.product),
        "record_date": event.record_date,
        "option": "001",
        "option_type": "SECU" if isinstance(event, Reorganisation) else "CASH",
    }


def _is_in_full(event: CorporateActionKind) -> bool:
    return event_type(event) == "REDM"


def _entitlements(event: CorporateActionKind, party: str) -> list[tuple[str, int, int]]:
    own = event.request.entitlements.filter(account__participant=party).order_by("account")
    return list(own.values_list("account", "quantity", "amount_minor"))


def _offer(
    act: Act, event: CorporateActionKind, units: int = 1, amount_minor: int | None = None
) -> Values:
    currency, day = event.product.currency, event.due(act).date()
    taken = {
        "direction": "DEBT",
        "security": identifiers.security(event.product),
        "payment_date": day,
    }
    if isinstance(event, Reorganisation):
        given = taken | {
            "direction": "CRED",
            "ratio": (Decimal(event.new_units), Decimal(event.old_units)),
            "cash_in_lieu": Size(currency, event.cash_per_unit) if event.cash_per_unit else None,
        }
        return {
            "fractions": "CINL" if event.cash_per_unit else "RDDN",
            "securities": [taken, given],
        }
    cash = {
        "direction": "CRED",
        "amount": None if amount_minor is None else amount_of(Money(amount_minor, currency)),
        "payment_date": day,
        **_rates(event, units or 1),
    }
    return {"securities": [taken] if _is_in_full(event) else [], "cash": [cash]}


def _rates(event: CashDistribution, units: int) -> Values:
    """What is paid: for each unit, or in per cent if the balance is a face amount."""
    balance = quantity_of(event.product, units)

    def stated(per_unit: Fraction) -> Size:
        if balance.unit != "FAMT":
            return Size(event.product.currency, _fitted(per_unit))
        return Size(PERCENT, _fitted(100 * per_unit * units / Fraction(balance.number)))

    paid = event.record.per_unit
    principal = Fraction(0)
    if event.pays() != Distribution.Pays.INCOME:
        # A full redemption carries no interest, and a split may have changed what a unit gets.
        principal = paid if _is_in_full(event) else Fraction(event.amount_per_unit)
    # It is negative where a coupon pays for days after a partial redemption.
    income = paid - principal
    qualifier = "GRSS" if event_type(event) == "DVCA" else "INTP"
    return {
        "rate": (qualifier, stated(income)) if income else None,
        "price": stated(principal) if principal else None,
    }


def _fitted(number: Fraction) -> Decimal:
    return to_places(number, max(0, LONGEST_NUMBER - len(f"{int(number)},")))


def _payments(event: CorporateActionKind, party: str) -> Iterator[MtDraft]:
    day, heading = day_of(event.request.ended_at or event.at), _heading(event)
    is_split = isinstance(event, Reorganisation)
    gained = _gains(event) if is_split else Counter()
    due = day if isinstance(event, Reorganisation) else event.payment_date
    for account, units, amount_minor in _entitlements(event, party):
        before = units - gained[account]
        moved = [("DEBT", before)] * (is_split or _is_in_full(event)) + [("CRED", units)] * is_split
        amount = amount_of(Money(amount_minor, event.product.currency))
        cash = {"direction": "CRED", "amount": amount, "value_date": day, "payment_date": due}
        values = {
            "function": "NEWM",
            "account": identifiers.alias(account),
            "balance": quantity_of(event.product, before),
            "securities": [_moved(event, way, size, day) for way, size in moved if size],
            "cash": [cash | {"posted_on": day}] if amount.number else [],
        }
        yield MtDraft("566", heading | values)


def _moved(event: CorporateActionKind, direction: str, units: int, day: date) -> Values:
    return {
        "direction": direction,
        "security": identifiers.security(event.product),
        "quantity": quantity_of(event.product, units),
        "posted_on": day,
    }


def _gains(event: CorporateActionKind) -> Counter[str]:
    gained: Counter[str] = Counter()
    postings = Posting.objects.filter(
        entry__cause="reorganisation", entry__reference=event.reference, asset=event.product.isin
    )
    for source, destination, size in postings.values_list("source", "destination", "quantity"):
        gained[source] -= size
        gained[destination] += size
    return gained
