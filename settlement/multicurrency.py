"""Multicurrency settlement (Procedures 3.3.1, 3.3.2, 5.1.5).

The trade settles in its own currency, with the agent's cash. Beside it, a cash-only obligation
carries the alternative currency: from a buyer to its agent before the cycle, or from the agent to a
seller after it.
"""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from core import unit_of_work
from core.acts import Act
from core.messages import msg
from core.money import round_half_up
from ledger.mandates import debit_mandate
from settlement import earmarks, obligations
from settlement.models import (
    CANCELLED,
    CONVERSION_IN,
    CONVERSION_OUT,
    EXCHANGE,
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


class ConversionTerms(NamedTuple):
    agent: str
    currency: str
    rate: Decimal


def terms_of(trade: Obligation) -> dict[str, ConversionTerms]:
    """The terms of the sides that settle through an agent, whether or not the buyer
    has paid yet.
    """
    return terms_of_side(trade, "buyer") | terms_of_side(trade, "seller")


def terms_of_side(trade: Obligation, side: str) -> dict[str, ConversionTerms]:
    origin, agent = (
        (CONVERSION_IN, trade.payer) if side == "buyer" else (CONVERSION_OUT, trade.payee)
    )
    if not trade.has_agent or agent == getattr(trade, side):
        return {}
    leg = _leg(trade, origin)
    return {origin: ConversionTerms(agent, leg.currency, leg.price)} if leg else {}


def _leg(trade: Obligation, origin: str) -> Obligation | None:
    """A part that was split off after its buyer had paid goes by the leg of the whole."""
    legs = Obligation.objects.filter(origin=origin).order_by("pk")
    if origin == CONVERSION_IN:
        legs = legs.filter(buyer=trade.buyer)
    while (
        not (leg := legs.filter(parent=trade).last()) and trade.origin == EXCHANGE and trade.parent
    ):
        trade, legs = trade.parent, legs.filter(pk__lt=trade.pk)
    return leg


def payment_for(trade: Obligation) -> Obligation | None:
    """The leg by which its present buyer has paid the agent, if it has."""
    leg = _leg(trade, CONVERSION_IN) if trade.has_agent and trade.payer != trade.buyer else None
    return leg if leg and leg.status == SETTLED else None


def reschedule(trade: Obligation, day: date | None) -> None:
    for one in _with_legs(trade):
        amend(one, settlement_date=day)


def follow_calendar(trade: Obligation, day: date) -> None:
    """The trade remembers its original date, so that an advance for that date still pays for it."""
    for one in _with_legs(trade):
        if one.settlement_date != day:
            amend(one, first_due_date=one.priced_for, settlement_date=day)


def _with_legs(trade: Obligation) -> list[Obligation]:
    legs = trade.children.filter(origin__in=CONVERSIONS, status=PENDING)
    return [trade, *map(unit_of_work.identity_map, legs)]


def sync_legs(act: Act, trade: Obligation, terms: dict[str, ConversionTerms]) -> None:
    """Make the trade's cash parties and conversion legs match its present parties and amount."""
    parties = {CONVERSION_IN: trade.buyer, CONVERSION_OUT: trade.seller}
    if own := [origin for origin, one in terms.items() if one.agent == parties[origin]]:
        legs = trade.children.filter(origin__in=own, status=PENDING)
        why = msg("The agent has taken that side itself, so nothing is converted.")
        obligations.cancel_without_event(act, [unit_of_work.identity_map(leg) for leg in legs], why)
        terms = {origin: one for origin, one in terms.items() if origin not in own}
    trade.payer = terms[CONVERSION_IN].agent if CONVERSION_IN in terms else trade.buyer
    trade.payee = terms[CONVERSION_OUT].agent if CONVERSION_OUT in terms else trade.seller
    if CONVERSION_IN in terms and payment_for(trade):
        terms = {origin: one for origin, one in terms.items() if origin != CONVERSION_IN}
    trade.held = CONVERSION_IN in terms
    obligations.amend(trade, held_for=Obligation.HeldFor.AGENT_PAYMENT if trade.held else "")
    for origin, (agent, currency, rate) in terms.items():
        pays_in = origin == CONVERSION_IN
        payer, payee = (trade.buyer, agent) if pays_in else (agent, trade.seller)
        details = {
            "buyer": payer,
            "payer": payer,
            "seller": payee,
            "payee": payee,
            "amount_minor": _converted(trade.amount_minor, rate, currency),
        }
        if leg := trade.children.filter(origin=origin, status=PENDING).first():
            obligations.amend(unit_of_work.identity_map(leg), **details)
        else:
            _create_leg(
                act,
                f"{trade.reference[:180]}/{'pay' if pays_in else 'proceeds'}",
                origin=origin,
                stream=FUNDING if pays_in else GROSS,
                held=not pays_in,
                held_for="" if pays_in else Obligation.HeldFor.TRADE,
                parent=trade,
                price=rate,
                currency=currency,
                settlement_date=trade.settlement_date,
                **details,
            )


def sync_ended_trades(act: Act, obligations: Sequence[Obligation]) -> None:
    paid_in = [
        o.parent_id for o in obligations if o.origin == CONVERSION_IN and o.status == SETTLED
    ]
    if paid_in:
        Obligation.objects.filter(pk__any=paid_in, status__in=UNSETTLED).update(held=False)
    for trade in obligations:
        if not trade.has_agent:
            continue
        if trade.status == CANCELLED:
            _unwind(act, trade)
        else:
            for leg in trade.children.filter(origin=CONVERSION_OUT, status=PENDING):
                amend(unit_of_work.identity_map(leg), held=False)


def refund(act: Act, trade: Obligation, left_minor: int, kept_minor: int = 0) -> None:
    """Refund what the buyer paid its agent for `left_minor`, the amount that it no longer buys."""
    if not (leg := payment_for(trade)):
        return
    whole, kept = (
        _converted(size, leg.price, leg.currency) for size in (left_minor + kept_minor, kept_minor)
    )
    if whole > kept:
        _create_leg(
            act,
            f"{trade.reference[:180]}/refund",
            origin=OTHER,
            stream=GROSS,
            parent=trade,
            seller=leg.buyer,
            buyer=leg.seller,
            currency=leg.currency,
            amount_minor=whole - kept,
            earmark=earmarks.funding_advance(leg),  # The fund's money is locked as it comes back.
            settlement_date=act.calendar.settlement_day_from(act.day),
        )


def _unwind(act: Act, trade: Obligation) -> None:
    refund(act, trade, trade.amount_minor)
    legs = trade.children.filter(origin__in=CONVERSIONS)
    obligations.cancel(act, list(legs), msg("Its trade is cancelled."))


def _converted(amount_minor: int, rate: Decimal, currency: str) -> int:
    return round_half_up(amount_minor * Fraction(rate), currency)


def _create_leg(act: Act, reference: str, **terms: Any) -> None:
    """The debit is authorised by the currency agreement under which the trade was made."""
    with debit_mandate(act, (terms["buyer"], terms["currency"])):
        obligations.create(act, reference, **terms)
