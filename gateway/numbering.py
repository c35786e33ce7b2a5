"""Books that go back in time must not give out again the numbers that others have seen.

The bank would take a new payment for an old one, and a client's cursor would pass over new events.
"""

from datetime import datetime

from django.db.models import Model

from core.acts import writing
from core.calendar import DAY
from core.database import execute, last_number
from core.models import AuditRecord, SkippedNumbers
from depository.models import Invoice, Notice, Request
from gateway.models import Dispatch, Upload
from settlement.models import Obligation

# More than the busiest day gives out, yet few enough for SWIFT's references of 16 characters.
MOST_IN_A_DAY: dict[type[Model], int] = {
    Obligation: 10_000_000,
    Request: 1_000_000,
    Notice: 1_000_000,
    Dispatch: 1_000_000,
    Upload: 100_000,
    Invoice: 1000,
}


def skip_lost_numbers(now: datetime) -> str:
    """The later it is, the further it skips, so one backup can be restored again and again."""
    with writing():
        last = AuditRecord.objects.order_by("pk").last()
        days = 1 + max(0, (now - last.at) / DAY if last else 0)
        for model, most in MOST_IN_A_DAY.items():
            table, through = model._meta.db_table, last_number(model) + int(most * days)
            SkippedNumbers.objects.update_or_create(table=table, defaults={"through": through})
            execute("SELECT setval(pg_get_serial_sequence(%s, 'id'), %s)", table, through)
        first = last_number(Request) + 1
    return (
        "Numbers that may have been given out since are skipped. "
        f"The next request is number {first}."
    )
