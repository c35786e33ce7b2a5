"""Draws on the guarantee fund, within its caps for one event and for a year (Procedures, Attachment
2, section 5).
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from django.db.models import Q, Sum
from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.fields import Amount
from core.money import KZT, Money, pro_rata, round_down
from core.parameters import Parameter
from core.refusals import Insufficient, NotAllowed
from depository.models import Rate
from fails.fills import order_for_fail, shares_of
from fails.models import Fail, FundMovement, GuaranteeEvent, MarketOrder
from fails.order_progress import OrderProgress
from settlement.models import BROKER, REPLACEMENT, UNSETTLED, Obligation

EVENT_CAP = Parameter(
    "event_cap",
    Amount(_("Guarantee cap for one event, KZT"), zero=True),
    "370000000",
    "Attachment 2, 5.2.2",
)
ANNUAL_CAP = Parameter(
    "annual_cap",
    Amount(_("Guarantee cap for a year, KZT"), zero=True),
    "740000000",
    "Attachment 2, 5.2.1",
)


class Draw(NamedTuple):
    """Money that leaves the fund or, if negative, comes back to it."""

    event: GuaranteeEvent
    reason: str
    reference: str
    money: Money


def event_for(act: Act, participant: str, facilitation: str = "") -> GuaranteeEvent:
    """Today's event for the participant. It is stored only once something is drawn on it."""
    identity = {"participant": participant, "day": act.day, "facilitation": facilitation}
    return with_rates(
        act,
        GuaranteeEvent.objects.filter(**identity).first() or GuaranteeEvent(rates={}, **identity),
    )


def event_on(day: date, participant: str) -> GuaranteeEvent | None:
    return GuaranteeEvent.objects.filter(participant=participant, day=day, facilitation="").first()


def with_rates(act: Act, event: GuaranteeEvent) -> GuaranteeEvent:
    """An event keeps the first rate that it knew for each currency."""
    latest = {currency: str(rate) for currency, rate in Rate.all_at(act.as_of).items()}
    event.rates = latest | event.rates
    return event


def rate_of(event: GuaranteeEvent, currency: str) -> Fraction:
    return Fraction(event.rates.get(currency, 1))


def in_tenge(event: GuaranteeEvent, money: Money) -> Fraction:
    return money.minor * rate_of(event, money.currency)


def unrecovered_by_event(year: int, more: Iterable[Draw] = ()) -> dict[int, Fraction]:
    """The unrecovered tiyn of each of the year's events, counting `more` as drawn too."""
    events = {event.pk: event for event in GuaranteeEvent.objects.filter(day__year=year)}
    totals = dict.fromkeys(events, Fraction(0))
    movements = FundMovement.objects.filter(event__day__year=year).values_list("event", "currency")
    for event, currency, total in movements.annotate(Sum("amount_minor")):
        totals[event] += in_tenge(events[event], Money(total, currency))
    for draw in more:
        if draw.event.day.year == year:
            totals[draw.event.pk] = totals.get(draw.event.pk, 0) + in_tenge(draw.event, draw.money)
    return {event: max(total, Fraction(0)) for event, total in totals.items()}


def available_minor(day: date, more: Iterable[Draw] = ()) -> int:
    annual = ANNUAL_CAP.on(day) - sum(unrecovered_by_event(day.year, more).values())
    return max(0, int(min(EVENT_CAP.on(day), annual)))


def headroom(event: GuaranteeEvent, currency: str = KZT, more: Iterable[Draw] = ()) -> int:
    """What the event may still draw. What the fund has promised counts as drawn already."""
    if currency not in event.rates:
        return 0
    used = unrecovered_by_event(event.day.year, [*_committed_draws(), *more])
    left = min(
        EVENT_CAP.on(event.day) - used.get(event.pk, 0),
        ANNUAL_CAP.on(event.day) - sum(used.values()),
    )
    return max(0, round_down(left / rate_of(event, currency), currency))


def require_headroom(event: GuaranteeEvent, money: Money, more: Iterable[Draw] = ()) -> None:
    if money.currency not in event.rates:
        raise NotAllowed(
            "There is no rate for {currency}, so the caps cannot be applied. Enter one first.",
            currency=money.currency,
        )
    if money.minor > (limit := headroom(event, money.currency, more)):
        raise Insufficient(
            "{money} exceeds the available guarantee of {limit} (Attachment 2, 5.2).",
            money=money,
            limit=Money(limit, money.currency),
        )


def allocate_payouts(
    event: GuaranteeEvent, claims: Mapping[str, Money], more: Iterable[Draw] = ()
) -> dict[str, int]:
    """What the fund pays on each claim: in full, or pro rata if the guarantee runs out (5.4)."""
    totals: Counter[str] = Counter()
    for claim in claims.values():
        if claim.currency in event.rates:
            totals[claim.currency] += claim.minor
    wanted = sum(in_tenge(event, Money(total, currency)) for currency, total in totals.items())
    share = min(Fraction(1), headroom(event, more=more) / Fraction(wanted or 1))
    paid = dict.fromkeys(claims, 0)
    for currency, total in totals.items():
        weights = {
            name: claim.minor for name, claim in claims.items() if claim.currency == currency
        }
        payable = total if share == 1 else round_down(total * share, currency)
        paid.update(pro_rata(payable, weights, currency))
    return paid


def record_draws(act: Act, draws: Iterable[Draw]) -> None:
    """Record against their guarantee events the movements that the ledger books on the fund."""
    for draw in draws:
        # A draw fixes its event's rates, and so does a close-out, which at first draws nothing.
        if draw.event.pk is None or draw.money.minor >= 0:
            draw.event.save()
        if draw.money.minor:
            FundMovement.objects.create(
                event=draw.event,
                at=act.at,
                reason=draw.reason,
                reference=draw.reference,
                currency=draw.money.currency,
                amount_minor=draw.money.minor,
            )


def event_of(obligation: Obligation, side: str = "") -> GuaranteeEvent:
    """The event in which the depository took a side of a replacement or a broker's obligation."""
    order = MarketOrder.objects.get(fail__obligation__id=obligation.parent_id or 0)
    if obligation.origin == REPLACEMENT and side not in ("", order.fail.side):
        return event_of(order.fail.obligation, side)  # It replaces a replacement.
    return order.event


def order_shares(
    fail: Fail, side: str, minor: int, before_minor: int = 0
) -> list[tuple[MarketOrder, int]]:
    """Each order's share of a compensation in which the fund stands on that side for it.

    A further payment is shared on the running total, so that rounding does not add up.
    """
    one, after_minor = fail.obligation, before_minor + minor
    shares = [
        (
            fill.order,
            fill.share_minor(after_minor, one.currency)
            - fill.share_minor(before_minor, one.currency),
        )
        for fill in shares_of(one, getattr(one, f"{side}_account"))
    ]
    if not shares and (order := order_for_fail(fail)):
        return [(order, minor)]
    return shares


def unpaid_share_minor(fail: Fail, event: GuaranteeEvent) -> int:
    """What the event's orders have yet to pay of a compensation that the fund bears."""
    shares = order_shares(fail, fail.owing_side, fail.compensation_minor)
    borne = sum(size for order, size in shares if order.event_id == event.pk)
    drawn = event.movements.filter(reason="compensation", reference=fail.obligation.reference)
    unpaid = borne - sum(drawn.values_list("amount_minor", flat=True))
    return max(0, min(unpaid, fail.compensation_minor - fail.paid_out_minor))


def _committed_draws() -> list[Draw]:
    own = Obligation.objects.filter(Q(buyer=CSD) | Q(seller=CSD), status__in=UNSETTLED)
    to_pay = own.filter(origin__in=(REPLACEMENT, BROKER), payer=CSD).exclude(payee=CSD)
    promised = [Draw(event_of(one), one.origin, one.reference, one.money) for one in to_pay]
    # A top-up becomes an obligation only with the last fill, but is owed from the first.
    part_filled = MarketOrder.objects.filter(is_open=True, fills__isnull=False).exclude(to_buy=0)
    for order in part_filled.distinct():
        standing = OrderProgress(order)
        if standing.awaits_fill and (owes_minor := standing.broker_owes_minor) < 0:
            promised.append(Draw(order.event, BROKER, "", order.money(-owes_minor)))
    return promised
