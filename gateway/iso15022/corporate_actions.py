"""Builds corporate action notifications (MT564) and payment confirmations (MT566)."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from core.acts import Act
from core.clock import day_of
from core.money import Money, from_minor
from corporate.kinds.distributions import CashDistribution
from corporate.kinds.reorganisations import Reorganisation
from corporate.models import Distribution
from depository.requests.kinds import APPROVED, COMPLETED
from gateway.fin.layouts import Values
from gateway.fin.options import Size
from gateway.iso15022 import identifiers
from gateway.iso15022.advices import MtDraft
from gateway.iso15022.identifiers import link
from ledger.models import Posting

CorporateActionKind = CashDistribution | Reorganisation
Pays = Distribution.Pays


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
            "balance": _quantity(event, units),
        }
        yield MtDraft("564", heading | holding | _offer(act, event, amount_minor))


def _heading(event: CorporateActionKind) -> Values:
    return {
        "event": identifiers.request_reference(event.request),
        "event_type": _type_of(event),
        "security": identifiers.security(event.product),
        "record_date": event.record_date,
        "option": "001",
        "option_type": "SECU" if isinstance(event, Reorganisation) else "CASH",
    }


def _type_of(event: CorporateActionKind) -> str:
    if isinstance(event, Reorganisation):
        return "SPLF" if event.new_units > event.old_units else "SPLR"
    income = "INTR" if event.product.kind == "bond" else "DVCA"
    principal: dict[str, str] = {Pays.ALL_PRINCIPAL: "REDM", Pays.SOME_PRINCIPAL: "PRED"}
    return principal.get(event.pays(), income)


def _is_in_full(event: CorporateActionKind) -> bool:
    return _type_of(event) == "REDM"


def _quantity(event: CorporateActionKind, units: int) -> Size:
    """A partial redemption changes the nominal, so a face amount would be ambiguous."""
    if _type_of(event) == "PRED":
        return Size("UNIT", Decimal(units))
    return identifiers.quantity(event.product, units)


def _entitlements(event: CorporateActionKind, party: str) -> list[tuple[str, int, int]]:
    own = event.request.entitlements.filter(account__participant=party).order_by("account")
    return list(own.values_list("account", "quantity", "amount_minor"))


def _offer(act: Act, event: CorporateActionKind, amount_minor: int | None = None) -> Values:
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
    each, rate = Size(currency, event.amount_per_unit), {"DVCA": "GRSS", "INTR": "INTP"}
    cash = {
        "direction": "CRED",
        "amount": None if amount_minor is None else Size(currency, from_minor(amount_minor)),
        "payment_date": day,
        **(
            {"rate": (rate[event_type], each)}
            if (event_type := _type_of(event)) in rate
            else {"price": each}
        ),
    }
    return {"securities": [taken] if _is_in_full(event) else [], "cash": [cash]}


def _payments(event: CorporateActionKind, party: str) -> Iterator[MtDraft]:
    day, heading = day_of(event.request.ended_at or event.at), _heading(event)
    is_split = isinstance(event, Reorganisation)
    gained = _gains(event) if is_split else Counter()
    due = day if isinstance(event, Reorganisation) else event.payment_date
    for account, units, amount_minor in _entitlements(event, party):
        before = units - gained[account]
        moved = [("DEBT", before)] * (is_split or _is_in_full(event)) + [("CRED", units)] * is_split
        amount = identifiers.amount(Money(amount_minor, event.product.currency))
        cash = {"direction": "CRED", "amount": amount, "value_date": day, "payment_date": due}
        values = {
            "function": "NEWM",
            "account": identifiers.alias(account),
            "balance": _quantity(event, before),
            "securities": [_moved(event, way, size, day) for way, size in moved if size],
            "cash": [cash | {"posted_on": day}] if amount else [],
        }
        yield MtDraft("566", heading | values)


def _moved(event: CorporateActionKind, direction: str, units: int, day: date) -> Values:
    return {
        "direction": direction,
        "security": identifiers.security(event.product),
        "quantity": _quantity(event, units),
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
