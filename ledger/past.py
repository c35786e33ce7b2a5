"""What the journal shows to be finished, so that nothing is backdated into it."""

from datetime import date, time

from core.clock import combine
from ledger.models import SETTLING, Entry


def had_begun_before(day: date) -> bool:
    """Until then the depository is being set up, and has no past to contradict."""
    return Entry.objects.filter(at__lt=combine(day, time())).exists()


def has_settled(since: date | None = None) -> bool:
    entries = Entry.objects.filter(at__gte=combine(since, time())) if since else Entry.objects
    return entries.filter(cause__in=SETTLING).exists()


def have_securities_moved() -> bool:
    return Entry.objects.filter(cause__in=(*SETTLING, "lodgement", "transfer", "uplift")).exists()
