"""Checks what the journal already holds, so that nothing is backdated into a finished period."""

from datetime import date, time

from core.clock import combine
from ledger.models import SETTLEMENT_CAUSES, Entry

# Firms are admitted and funded while the register is still being loaded.
SETUP_CAUSES = (
    "opening_balance",
    "bank_credit",
    "bank_entry",
    "bank_reversal",
    "invoice_payment",
    "refund",
    "withdrawal",
)


def has_entries_before(day: date) -> bool:
    """Without earlier entries the depository is still being set up, and has no past
    to contradict.
    """
    return Entry.objects.filter(at__lt=combine(day, time())).exists()


def has_settled(since: date | None = None) -> bool:
    entries = Entry.objects.filter(at__gte=combine(since, time())) if since else Entry.objects
    return entries.filter(cause__in=SETTLEMENT_CAUSES).exists()


def has_done_business() -> bool:
    return Entry.objects.exclude(cause__in=SETUP_CAUSES).exists()
