"""Skips ids after a recovery, so that numbers that others have already seen are not reused.

Otherwise the bank would mistake a new payment for an old one, and an API client's cursor would skip
new events.
"""

from datetime import datetime

from django.db.models import Max, Model

from billing.models import Invoice
from core.acts import write_transaction
from core.calendar import DAY
from core.database import execute, last_number
from core.models import AuditRecord, SkippedNumbers
from depository.models import Notice, Request
from gateway.models import Dispatch, Upload
from settlement.models import Obligation

# More than a busy day uses, yet few enough for ten years of SWIFT's 16-character references.
MAX_IDS_PER_DAY: dict[type[Model], int] = {
    Obligation: 10_000_000,
    Request: 250_000,
    Notice: 1_000_000,
    Dispatch: 1_000_000,
    Upload: 100_000,
    Invoice: 1000,
}


def skip_lost_numbers(now: datetime) -> str:
    """Skip to where the ids would be if every day since the books began had used its maximum.

    That depends on the clock alone, so a later restore always skips further, from whichever backup.
    """
    with write_transaction():
        times = AuditRecord.objects.order_by("pk").values_list("at", flat=True)
        age, lost = (max(0, (now - (at or now)) / DAY) for at in (times.first(), times.last()))
        for model, most in MAX_IDS_PER_DAY.items():
            table = model._meta.db_table
            used = model._base_manager.aggregate(last=Max("pk", default=0))["last"]
            # The second term matters only if the books have used more than the daily maximum.
            through = max(int(most * (1 + age)), used + int(most * lost), last_number(model))
            SkippedNumbers.objects.update_or_create(table=table, defaults={"through": through})
            execute("SELECT setval(pg_get_serial_sequence(%s, 'id'), %s)", table, through)
        first = last_number(Request) + 1
    return (
        "Numbers that may have been given out since are skipped. "
        f"The next request is number {first}."
    )
