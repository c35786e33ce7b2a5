"""Subscribes the handlers of every domain event, in the order in which they run.

Handlers run inside the operation that raised the event. A handler that has nothing to do should
tell that from its arguments, without a query.
"""

from billing import charges
from billing.payments import charge_paid, payment_proposed
from cash.bank.allocation import refuse_if_booked
from cash.bank.invoice_receipts import refuse_if_paid
from cash.kinds.credits import cash_credited, credit_proposed
from core.acts import books_moved
from corporate import claim_payments as corporate_claims
from corporate import coupons, late_splits
from depository import pledges
from depository.kinds.accounts import confirmer_changed
from depository.kinds.lending import borrowing_to_deliver
from depository.kinds.market_data import prices_arrived
from depository.kinds.market_rules import calendar_changed, days_declared
from depository.kinds.products import bond_terms_changed
from depository.kinds.register import taking_opening_balances
from depository.recycling import due_items, queue
from fails import advances, compensation, daily_checks, losses, order_follow_up
from futures import listing
from operations.timetable import scheduler
from repo import daily as repos
from repo.kinds import income
from settlement import (
    claim_changes,
    gross,
    instructions,
    multicurrency,
    obligations,
    settlement_dates,
    suspension,
)

books_moved.subscribe(
    # Queued transfers, loans and gross obligations that are now covered settle, oldest first.
    queue.recycle,
)

credit_proposed.subscribe(
    # Staff cannot enter by hand a credit that the bank's file has already brought.
    refuse_if_booked,
)

payment_proposed.subscribe(
    # The same holds for the payment of an invoice.
    refuse_if_paid,
)

cash_credited.subscribe(
    # The credit repays the guarantee fund's advance against it (Procedures, Attachment 2, 5.9).
    advances.repay_from_credit,
    # A broker tops up an advance that is too small to pay for a fill.
    order_follow_up.follow_credit,
)

charge_paid.subscribe(
    # Each handler records what the fund has recovered, which restores the guarantee.
    losses.recover,
    advances.repay_from_invoice,
    # This also starts the payment term of an invoice deferred until its payer was paid.
    compensation.recover,
)

obligations.obligations_ended.subscribe(
    # Records the fund's share of a buy-in, and adjusts the rest of the broker's order.
    order_follow_up.follow_settlement,
    # An agent's refund first repays the advance that funded it. The rest is the buyer's.
    advances.follow_refunds,
    # A repo opens, closes or is terminated with its leg.
    repos.follow_legs,
    # A multicurrency trade releases its next leg, or is unwound.
    multicurrency.sync_ended_trades,
    # Both instructions take the status of their obligation.
    instructions.follow_obligations,
    # A cancelled trade's claims lapse or are paid back. After a close-out they go to the fund.
    corporate_claims.follow_trades,
)

obligations.side_handed_over.subscribe(
    # The trade's market claims pass to the new owner of that side.
    claim_changes.follow_hand_over,
)

bond_terms_changed.subscribe(
    # Coupons that were cancelled so that the bond could be corrected are drafted again.
    coupons.draft,
)

gross.not_covered.subscribe(
    # A repo's injured party is asked about a second attempt (KASE repo rules, 37-2).
    repos.ask_about_retry,
)

prices_arrived.subscribe(
    # A repo party that may now make a margin call is notified.
    repos.revalue_at_once,
)

confirmer_changed.subscribe(
    # The account's repos now wait for the new confirmer, if there is one (KASE repo rules, 25).
    repos.follow_confirmer,
)

borrowing_to_deliver.subscribe(
    # The loan is refused if it is for more than the account lacks (1.1).
    obligations.require_borrowing_need,
)

pledges.locking_securities.subscribe(
    # The pledge is refused while the account mixes the old and the new units of a late split.
    late_splits.require_no_new_units,
)

suspension.trading_for_an_order.subscribe(
    # The trade is refused if it is for more than the broker's orders need (7.6.6).
    daily_checks.require_needed_by_orders,
)

taking_opening_balances.subscribe(
    # Opening balances are refused once a trade has fallen due, even if it has failed.
    obligations.require_none_fallen_due,
)

days_declared.subscribe(
    # Each handler recalculates the periods that are still running.
    settlement_dates.recalculate_due_dates,
    pledges.recount_notices,
    charges.recount_terms,
    income.recalculate_due_dates,
    repos.recount_early_closings,
    # Obligations that are due together with a fill move to the fill's new date.
    lambda act, before: order_follow_up.follow_calendar(act),
)

calendar_changed.subscribe(
    # Obligations move first, so that a repo finds its legs on their new day.
    settlement_dates.move_off_closed_day,
    # Futures series, repos and advances recalculate their own dates.
    listing.follow_calendar,
    repos.follow_calendar,
    advances.follow_calendar,
    scheduler.replan,
    # The change may have opened today, or one of today's time windows.
    lambda act, day: due_items.enqueue_all_due(act) if day == act.day else None,
)
