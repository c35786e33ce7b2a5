"""Recalls the unfilled part of a buy-in or close-out, so that it can be compensated or cancelled.

The advance comes back, and what the broker has filled is still delivered.
"""

from fractions import Fraction

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.messages import msg
from core.money import round_half_up
from corporate.models import Distribution
from depository.models.splits import split_factor
from depository.notifications.notices import notify
from fails import guarantee, market_orders, order_earmarks
from fails.guarantee import Draw
from fails.models import MarketOrder
from fails.order_progress import OrderProgress
from ledger.balances import free
from ledger.journal import Move, post
from settlement import claim_changes, claims, multicurrency
from settlement import obligations as settlement
from settlement.models import CANCELLED, SETTLED, Earmark


def unfilled_part(order: MarketOrder) -> Fraction:
    return Fraction(abs(order.to_buy), order.replacement.quantity)


def _settled_at_recall_minor(standing: OrderProgress) -> int:
    """What the broker gives back at once, or is given.

    `sync_order` makes an obligation of the rest.
    """
    order, owes = standing.order, standing.broker_owes_minor
    if standing.trades and not order.is_buy_in:  # Its sales have yet to bring in their money.
        return 0
    locked = Earmark.objects.filter(pk=order.earmark_id or 0).values_list("amount_minor", flat=True)
    return owes if owes <= free(order.broker, standing.replacement.currency) + sum(locked) else 0


def recall_draw(order: MarketOrder) -> Draw:
    """What a recall gives back to the guarantee: the advance, or a close-out's promise."""
    size = max(
        0, _settled_at_recall_minor(OrderProgress(order))
    )  # A top-up counts as drawn already.
    if not order.is_buy_in and order.replacement.payee != CSD:
        size += round_half_up(
            order.replacement.amount_minor * unfilled_part(order), order.replacement.currency
        )
    return Draw(order.event, "recall", order.fail.obligation.reference, order.money(-size))


def recall(act: Act, order: MarketOrder) -> None:
    """Give up what is unfilled. What is filled is still delivered. Call `sync_order` afterwards."""
    standing, reference = OrderProgress(order), order.fail.obligation.reference
    replacement, owes = standing.replacement, _settled_at_recall_minor(standing)
    order_earmarks.lock_order_assets(act, standing, released_minor=max(0, owes))
    if owes and owes <= free(order.broker, replacement.currency):  # A shared fill may need it.
        ends = (order.broker, CSD) if owes > 0 else (CSD, order.broker)
        post(act, "advance_recall", reference, [Move(*ends, replacement.currency, abs(owes))])
        guarantee.record_draws(act, [Draw(order.event, "recall", reference, order.money(-owes))])
        order.returned_minor += owes
        order.save()
    unfilled = replacement
    if abs(standing.to_buy) < replacement.quantity:
        unfilled = settlement.split(
            act, replacement, abs(standing.to_buy), "unfilled", with_fraction=True
        )
        multicurrency.refund(act, replacement, unfilled.amount_minor, replacement.amount_minor)
        multicurrency.sync_legs(act, replacement, multicurrency.terms_of(replacement))
    market_orders.drop_fails(unfilled)
    text = msg("The depository's order for {reference} is recalled.", reference=reference)
    notify(act, [order.broker], text)
    settlement.cancel_without_event(act, [unfilled], msg("The market order is recalled."))
    if unfilled is replacement:
        multicurrency.sync_ended_trades(act, [replacement])


def return_claims(act: Act, order: MarketOrder) -> None:
    """After a close-out's recall, the claims on what stays unsold are its buyer's again."""
    standing, buyer = OrderProgress(order), order.fail.obligation.buyer
    sold = standing.replacement.exact_quantity if standing.replacement.status != CANCELLED else 0
    taken_over = [one for one in standing.fund_claims if one.payee == CSD and not order.is_buy_in]
    events = unit_of_work.load(Distribution, {one.request_id for one in taken_over})
    for one in taken_over:
        if not (paid := events.get(one.request_id)):
            continue
        kept_minor = paid.earned_minor(sold / split_factor(paid.product_id, paid.record_date))
        left_minor = one.amount_minor - sum(back.amount_minor for back in claims.claims_on([one]))
        if left_minor > kept_minor and one.status == SETTLED:
            name = settlement.part_reference(one, buyer)
            money = order.money(left_minor - kept_minor)
            claims.create_payment(
                act, name, CSD, buyer, money, parent=one, request_id=one.request_id
            )
        elif left_minor > kept_minor:
            claim_changes.change_payee(act, one, buyer, kept_minor)
