"""Taking every row of a file or none, without keeping others waiting for the whole of it.

What its rows need is reserved first. A dry run then checks them all, and they are taken in parts.
"""

import time
from collections.abc import Callable
from datetime import timedelta

from core import site
from core.actors import TIMETABLE
from core.acts import Act, operation
from core.calendar import Time
from core.dry_run import dry_run
from core.refusals import Busy
from depository.requests.parts import Tally
from gateway import upload_previews, upload_records
from gateway.file_kinds import Handling, Result
from gateway.models import Upload
from ledger import reservations
from ledger.models import Reservation

# So many rows go in the first part, which is one transaction.
ROWS_AT_ONCE = 100
# Taking the rows, beside other work, may be this many times as slow as their dry run.
TIMES_THE_DRY_RUN = 5


class RowsRefused(Exception):
    """It undoes the part that it is raised in."""

    def __init__(self, columns: list[str], tally: Tally) -> None:
        super().__init__()
        self.columns, self.tally = columns, tally


def admit(act: Act, upload: Upload, take_rows: Callable[[Handling], Result]) -> None:
    """Raises RowsRefused if things have changed since the preview."""
    rows = upload.previewed.exclude(needs=None).values_list("line", "needs")
    needs = [(line, holder, asset, size) for line, own in rows for holder, asset, size in own or ()]
    with operation(TIMETABLE, act.at, "reserve_for_file", upload.name):
        reservations.reserve(upload.pk, needs)
    started = time.perf_counter()
    with reservations.used_by(upload.pk, is_admitted=False):
        result = dry_run(
            lambda: take_rows(Handling(watch=upload_records.as_signed(upload))),
            upload_previews.patience_for(act),
        )
    if result.tally.refused:
        raise RowsRefused(result.columns, result.tally)
    ends = site.now() + timedelta(seconds=TIMES_THE_DRY_RUN * (time.perf_counter() - started))
    if upload.taken > ROWS_AT_ONCE and any(act.at < act.today_at(one) <= ends for one in Time):
        raise Busy  # A deadline could fall between two of its rows, so it begins after that.


def release_ended() -> None:
    """For every file that is no longer being taken, however it ended."""
    at_work = Upload.objects.filter(status=Upload.QUEUED).values("pk")
    for file in set(Reservation.objects.exclude(file__in=at_work).values_list("file", flat=True)):
        release(file)


def release(file: int) -> None:
    if Reservation.objects.filter(file=file).exists():
        with operation(TIMETABLE, site.now(), "reserve_for_file"):
            reservations.release(file)
