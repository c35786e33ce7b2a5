"""Finds the missed receipts outside the cycles that still excuse a failed delivery (Procedures,
Attachment 2, 3.2).
"""

from collections.abc import Sequence
from fractions import Fraction

from django.db.models import Q

from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from fails import fault
from fails.fault import Leg, LostReceipt
from fails.legs import judged_leg, legs_of
from fails.models import BUYER, KNOCK_ON, SELLER, Fail, Fill, MarketOrder, sides_of_leg
from settlement import gross
from settlement.models import BROKER, NET_STREAMS, PENDING, REPLACEMENT, SETTLED, Obligation


def excusing_receipts(act: Act, unsettled: Sequence[Obligation]) -> list[LostReceipt]:
    if not unsettled:
        return []
    return [
        *_less_what_is_used(_lost_receipts(act, unsettled)),
        *_off_market_fills(act, unsettled),
        *_replacements_to_come(act, unsettled),
    ]


def _size_today(one: Obligation, leg: Leg) -> Fraction:
    return one.exact_quantity if leg.side == SELLER else Fraction(leg.size)


def _lost_receipts(act: Act, unsettled: Sequence[Obligation]) -> list[LostReceipt]:
    since = min(one.traded_at for one in unsettled)
    withdrawn = list(Fail.objects.filter(withdrawn_at__gt=since).select_related("obligation"))
    counts_itself = (
        Q(replacement__status=PENDING, replacement__settlement_date__lte=act.day)
        | Q(replacement__status=SETTLED)
        | Q(replacement__fails__withdrawn_at__isnull=False)
    )
    replaced = MarketOrder.objects.filter(counts_itself, fail__in=withdrawn)
    # After a recall, a replacement stands for only a part of what was lost.
    counted_already = {
        (order.fail.obligation_id, side): size
        for order in replaced.select_related("fail", "replacement")
        for side, size in (
            (SELLER, order.replacement.exact_quantity),
            (BUYER, order.replacement.agreed_minor),
        )
    }
    to_blame = {
        (fail.obligation_id, fail.side)
        for fail in withdrawn
        if fail.cause != KNOCK_ON and not fail.covered_on
    }

    def still_counts(fail: Fail, leg: Leg) -> bool:
        one, other_side = fail.obligation, BUYER if leg.side == SELLER else SELLER
        own_sides = (SELLER, BUYER) if leg.is_internal else (other_side,)
        receiver = getattr(one, sides_of_leg(one, leg.side)[1])
        return receiver != fail.cancelled_by and not any(
            (one.pk, side) in to_blame for side in own_sides
        )

    def missed(fail: Fail, leg: Leg) -> Fraction:
        counted = counted_already.get((leg.obligation, leg.side), 0)
        return _size_today(fail.obligation, leg) - counted

    receipts = {
        LostReceipt(leg.obligation, leg.target, size, fail.withdrawn_at)
        for fail in withdrawn
        for leg in legs_of(fail.obligation)
        if leg.source != leg.target and (size := missed(fail, leg)) > 0
        if fail.withdrawn_at and still_counts(fail, leg)
    }
    return sorted(receipts)


def _less_what_is_used(lost: list[LostReceipt]) -> list[LostReceipt]:
    """A receipt is used up by the deliveries that have ended as its knock-on fails."""
    if not lost:
        return []
    ended = Fail.objects.filter(
        cause=KNOCK_ON,
        withdrawn_at__isnull=False,
        waits_on__overlap=[one.obligation for one in lost],
    )
    for fail in ended.select_related("obligation").order_by("withdrawn_at", "pk"):
        if leg := judged_leg(fail):
            lost = fault.use_up(lost, leg, _size_today(fail.obligation, leg), fail.waits_on)
    return lost


def _off_market_fills(act: Act, unsettled: Sequence[Obligation]) -> list[LostReceipt]:
    """A fill that waits only for the depository's own side, which the cycles bring,
    is not missed.
    """
    failed = [one.parent_id for one in unsettled if one.origin in (REPLACEMENT, BROKER)]
    if not failed:
        return []
    fills = Fill.objects.filter(order__fail__obligation__in=failed, trade__status=PENDING)
    receipts = {
        _still_to_come(act, leg)
        for fill in fills.exclude(trade__stream__in=NET_STREAMS)
        for leg in legs_of(fill.trade)
        if (leg.side == SELLER) == (fill.trade.buyer_account == fill.order.account_id)
        if leg.source not in dict(gross.shortfalls(act, fill.trade))
    }
    return sorted(receipts)


def _replacements_to_come(act: Act, unsettled: Sequence[Obligation]) -> list[LostReceipt]:
    """A close-out's sale is excused until its replacement is due."""
    if not (selling := {one.seller_earmark_id for one in unsettled} - {None}):
        return []
    awaited = Obligation.objects.filter(
        origin=REPLACEMENT, status=PENDING, buyer=CSD, buyer_earmark__in=selling
    ).exclude(pk__any=[one.pk for one in unsettled if one.origin == REPLACEMENT])
    return [
        _still_to_come(act, leg)
        for one in awaited.order_by("pk")
        for leg in legs_of(one)
        if leg.side == SELLER
    ]


def _still_to_come(act: Act, leg: Leg) -> LostReceipt:
    return LostReceipt(leg.obligation, leg.target, Fraction(leg.size), act.today_at(Time.CLOSE))
