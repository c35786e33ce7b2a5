"""Looks up which of a broker's trades fill which buy-ins and close-outs."""

from django.db.models import QuerySet

from core import unit_of_work
from fails.models import Fail, Fill, MarketOrder
from settlement.models import BROKER, EXCHANGE, REPLACEMENT, Obligation


def parts_of(trade: Obligation) -> list[Obligation]:
    """The trade, with whatever give-ups and partial settlement have split off it."""
    parts = [unit_of_work.identity_map(trade)]
    for part in parts:
        parts += map(
            unit_of_work.identity_map, part.children.filter(origin=EXCHANGE).order_by("pk")
        )
    return parts


def _with_wholes(trade: Obligation) -> list[int]:
    """The trade's number, and those of the trades that it was split off."""
    numbers = [trade.pk]
    while trade.origin == EXCHANGE and trade.parent:
        numbers.append((trade := trade.parent).pk)
    return numbers


def orders_filled_by(trade: Obligation) -> QuerySet[MarketOrder]:
    return MarketOrder.objects.filter(fills__trade__in=_with_wholes(trade)).order_by("pk")


def shares_of(trade: Obligation, account: str) -> list[Fill]:
    """The trade's fills, one for each of the account's orders."""
    return list(Fill.objects.filter(trade__in=_with_wholes(trade), order__account=account))


def order_filled_by(trade: Obligation) -> MarketOrder | None:
    return orders_filled_by(trade).first()


def order_for_fail(fail: Fail) -> MarketOrder | None:
    """The order that puts the depository on one side of the fail. Of two, the injured side's."""
    one = fail.obligation
    if one.origin in (REPLACEMENT, BROKER):
        return MarketOrder.objects.get(fail__obligation__id=one.parent_id or 0)
    return order_on_side(one, fail.injured_side) or order_filled_by(one)


def order_on_side(trade: Obligation, side: str) -> MarketOrder | None:
    return orders_filled_by(trade).filter(account=getattr(trade, f"{side}_account")).first()


def direction(one: Obligation, account: str) -> int:
    """+1 if the obligation delivers to the account, and -1 if from it."""
    return (one.buyer_account == account) - (one.seller_account == account)
