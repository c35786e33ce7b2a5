"""Multicurrency settlement (3.3.1, 3.3.2, 5.1.5).

The trade settles in its own currency, with the agent's cash. Beside it, a cash-only obligation
carries the alternative currency: from a buyer to its agent before the cycle, or from the agent to
a seller after it.
"""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from core import batch
from core.acts import Act
from core.money import round_half_up
from core.phrases import say
from ledger.mandates import mandated
from settlement import obligations
from settlement.models import (
    CANCELLED,
    CONVERSION_IN,
    CONVERSION_OUT,
    FUNDING,
    GROSS,
    OTHER,
    PENDING,
    SETTLED,
    UNSETTLED,
    Obligation,
)
from settlement.obligations import amend

CONVERSIONS = (CONVERSION_IN, CONVERSION_OUT)


class Terms(NamedTuple):
    agent: str
    currency: str
    rate: Decimal


def terms_of(trade: Obligation) -> dict[str, Terms]:
    if (trade.payer, trade.payee) == (trade.buyer, trade.seller):
        return {}
    return {
        leg.origin: Terms(
            leg.seller if leg.origin == CONVERSION_IN else leg.buyer, leg.currency, leg.price
        )
        for leg in trade.children.filter(origin__in=CONVERSIONS, status=PENDING)
    }


def terms_of_side(trade: Obligation, side: str) -> dict[str, Terms]:
    """Also once its leg is paid, for an obligation that takes the trade's place."""
    origin, agent = (
        (CONVERSION_IN, trade.payer) if side == "buyer" else (CONVERSION_OUT, trade.payee)
    )
    if agent == getattr(trade, side):
        return {}
    leg = trade.children.filter(origin=origin).latest("pk")
    return {origin: Terms(agent, leg.currency, leg.price)}


def reschedule(trade: Obligation, day: date | None) -> None:
    legs = trade.children.filter(origin__in=CONVERSIONS, status=PENDING)
    for one in (trade, *map(batch.known, legs)):
        amend(one, settlement_date=day)


def arrange(act: Act, trade: Obligation, terms: dict[str, Terms]) -> None:
    """Make the trade's cash parties and conversion legs match its present parties and amount."""
    parties = {CONVERSION_IN: trade.buyer, CONVERSION_OUT: trade.seller}
    if own := [origin for origin, one in terms.items() if one.agent == parties[origin]]:
        legs = trade.children.filter(origin__in=own, status=PENDING)
        why = say("The agent has taken that side itself, so nothing is converted.")
        obligations.cancel_quietly(act, [batch.known(leg) for leg in legs], why)
        terms = {origin: one for origin, one in terms.items() if origin not in own}
    trade.payer = terms[CONVERSION_IN].agent if CONVERSION_IN in terms else trade.buyer
    trade.payee = terms[CONVERSION_OUT].agent if CONVERSION_OUT in terms else trade.seller
    trade.held = CONVERSION_IN in terms
    obligations.amend(trade)
    for origin, (agent, currency, rate) in terms.items():
        pays_in = origin == CONVERSION_IN
        payer, payee = (trade.buyer, agent) if pays_in else (agent, trade.seller)
        details = {
            "buyer": payer,
            "payer": payer,
            "seller": payee,
            "payee": payee,
            "amount_minor": round_half_up(trade.amount_minor * Fraction(rate)),
        }
        if leg := trade.children.filter(origin=origin, status=PENDING).first():
            obligations.amend(batch.known(leg), **details)
        else:
            _create_leg(
                act,
                f"{trade.reference[:180]}/{'pay' if pays_in else 'proceeds'}",
                origin=origin,
                stream=FUNDING if pays_in else GROSS,
                held=not pays_in,
                parent=trade,
                price=rate,
                currency=currency,
                settlement_date=trade.settlement_date,
                **details,
            )


def follow_the_trade(act: Act, obligations: Sequence[Obligation]) -> None:
    paid_in = [
        o.parent_id for o in obligations if o.origin == CONVERSION_IN and o.status == SETTLED
    ]
    if paid_in:
        Obligation.objects.filter(pk__any=paid_in, status__in=UNSETTLED).update(held=False)
    for trade in obligations:
        if (trade.payer, trade.payee) == (trade.buyer, trade.seller):
            continue
        if trade.status == CANCELLED:
            _unwind(act, trade)
        else:
            for leg in trade.children.filter(origin=CONVERSION_OUT, status=PENDING):
                amend(batch.known(leg), held=False)


def follow_reduction(act: Act, trade: Obligation) -> None:
    """Only a part of the trade is left. A buyer that has paid for the whole gets the rest back."""
    if paid := trade.children.filter(origin=CONVERSION_IN, status=SETTLED).first():
        _refund(act, trade, paid, round_half_up(trade.amount_minor * Fraction(paid.price)))
    else:
        arrange(act, trade, terms_of(trade))


def _unwind(act: Act, trade: Obligation) -> None:
    legs = list(trade.children.filter(origin__in=CONVERSIONS))
    for leg in legs:
        if leg.status == SETTLED:
            _refund(act, trade, leg)
    obligations.cancel(act, legs, say("Its trade is cancelled."))


def _refund(act: Act, trade: Obligation, leg: Obligation, kept_minor: int = 0) -> None:
    earlier = trade.children.filter(origin=OTHER, buyer=leg.seller, currency=leg.currency)
    if amount_minor := leg.amount_minor - kept_minor - sum(one.amount_minor for one in earlier):
        _create_leg(
            act,
            f"{trade.reference[:180]}/refund",
            origin=OTHER,
            stream=GROSS,
            parent=trade,
            seller=leg.buyer,
            buyer=leg.seller,
            currency=leg.currency,
            amount_minor=amount_minor,
            settlement_date=act.calendar.settlement_day_from(act.day),
        )


def _create_leg(act: Act, reference: str, **terms: Any) -> None:
    """Its payer is named by the agreement under which the trade was made."""
    with mandated(act, (terms["buyer"], terms["currency"])):
        obligations.create(act, reference, **terms)
