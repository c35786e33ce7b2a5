"""What the depository asks of the apps above it, and tells them. All run inside the operation."""

from typing import Any

from django.dispatch import Signal


def answers(question: Signal, **about: object) -> list[Any]:
    return [answer for _receiver, answer in question.send(None, **about)]


# With act, participant, currency. Each answer is minor units that may not be withdrawn.
cash_reserved = Signal()
# With accounts or isin. Each answer is whether something there is still to settle.
settlement_outstanding = Signal()
# With participant. Each answer is whether it still has business that bars its termination.
business_outstanding = Signal()
# With act, participant, currency, amount_minor.
cash_credited = Signal()
# With act, day.
calendar_changed = Signal()
# With act, distribution, holdings (a Counter by account, which a receiver may adjust).
holders_being_fixed = Signal()
# With act, distribution.
distribution_paid = Signal()
# With act, charge, to_injured_minor, to_fund_minor.
charge_paid = Signal()
# With first_day, last_day. Each answer counts units by (participant, activity, day).
activity_counted = Signal()
# With act, isins.
prices_arrived = Signal()
