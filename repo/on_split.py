"""Converts repos and their orders for a split. Amounts and rates stay, and quantities follow."""

from datetime import date

from core.acts import Act
from core.calendar import DAY
from core.clock import day_of
from depository import request_conversion
from depository.models import Split
from depository.models.splits import splits_of
from depository.requests.kinds import LAPSED
from repo import legs
from repo.kinds.deals import RepoDeal
from repo.kinds.orders import RepoOrder
from repo.markets import NETTING
from repo.models import Repo
from settlement import obligations


def convert_repos(act: Act, split: Split) -> None:
    """Call it after the repos' legs have been converted."""
    for deal in request_conversion.open_requests(split.isin, RepoDeal):
        repo: Repo = deal.record
        if not repo.closing_leg_id:
            deal.abandon(act, LAPSED, request_conversion.resend_note())
            continue
        leg = legs.closing(repo)
        # A repo made on the day after the record date was in those units from the start.
        is_in_new_units = leg.units_date == split.record_date + DAY
        was_converted = is_in_new_units and leg.exact_quantity != repo.units
        if not was_converted and leg.quantity == repo.units:
            continue
        if repo.struck_units is None:
            repo.struck_units, repo.struck_opening_price, repo.struck_closing_price = repo.struck
        # With no securities left, the money is still owed.
        repo.units = max(1, leg.quantity)
        if not leg.quantity:
            obligations.amend(leg, locking=0)
        if was_converted:
            request_conversion.restate(split, deal, ["quantity"], ["price", "closing_price"])
            prices = ["price", "opening_price", "closing_price"]
            request_conversion.restate(split, repo, ["quantity"], prices)
        deal.add_note(act, request_conversion.split_note(split))


def convert_orders(act: Act, split: Split) -> None:
    for request in request_conversion.open_requests(split.isin, RepoOrder):
        order, priced = request.record, request.product.last_trade_at(request.at)
        # The order is in the units of its price.
        if priced and day_of(priced[1]) > split.record_date:
            continue
        if request.market == NETTING:
            if not split.quantity(order.unfilled if order else request.quantity or 0):
                request.abandon(act, LAPSED, request_conversion.below_one_unit_note())
                continue
            request_conversion.restate(split, request, ["quantity"])
            request_conversion.restate(split, order, ["size", "unfilled"] if order else [])
        if order and order.borrows:
            request_conversion.restate(split, order, ["needs"])
        request.add_note(act, request_conversion.split_note(split))


def units_on(repo: Repo, record_date: date) -> int:
    """The repo's units at a record date.

    A later split changes its units, but not what they earned.
    """
    splits = splits_of(repo.product_id)
    if not any(one.record_date >= record_date for one in splits):
        leg = legs.closing(repo)  # It may have ended while a late split awaited its approval.
        return int(repo.units * leg.split_factor) if leg.quantity or leg.is_redeemed else 0
    opening = legs.opening(repo)
    units = opening.quantity
    for one in splits:
        if opening.units_day <= one.record_date < record_date:
            units = one.quantity(units)
    return units
