"""What the depository asks of the apps above it, and tells them. All run inside the operation."""

from django.dispatch import Signal

# With act, participant, currency, amount_minor.
cash_credited = Signal()
# With act, day.
calendar_changed = Signal()
# With act, charge, to_injured_minor, to_fund_minor.
charge_paid = Signal()
# With act, isins.
prices_arrived = Signal()
