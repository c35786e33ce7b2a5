"""What the journal shows to be finished, so that nothing is backdated into it."""

from datetime import date, time

from core.clock import combine
from ledger.models import SETTLING, Entry

# Firms are admitted and funded while the register is still being loaded.
SETTING_UP = (
    "opening_balance",
    "bank_credit",
    "bank_entry",
    "bank_reversal",
    "invoice_payment",
    "refund",
    "withdrawal",
)


def had_begun_before(day: date) -> bool:
    """Until then the depository is being set up, and has no past to contradict."""
    return Entry.objects.filter(at__lt=combine(day, time())).exists()


def has_settled(since: date | None = None) -> bool:
    entries = Entry.objects.filter(at__gte=combine(since, time())) if since else Entry.objects
    return entries.filter(cause__in=SETTLING).exists()


def has_done_business() -> bool:
    return Entry.objects.exclude(cause__in=SETTING_UP).exists()
