"""Participants' upload quotas, and the purge of old files that booked nothing."""

from datetime import datetime, timedelta

from django.db import transaction
from django.db.models import Count, Q, Sum
from django.utils import translation

from core.actors import CSD, TIMETABLE
from core.acts import Act, operation
from core.messages import msg
from core.refusals import NotAllowed
from depository.requests import pending_approvals
from depository.requests.kinds import DISCARDED, UNSIGNED
from gateway.files.limits import MEGABYTE
from gateway.kinds.signatures import FileSignature
from gateway.models import Upload
from gateway.storage import files

# In any 24 hours.
MOST_FILES, MOST_MEGABYTES, MOST_REFUSED_ROWS = 50_000, 2000, 1_000_000
KEPT, FAULTS_KEPT = timedelta(days=30), 100


def require_quota(act: Act, size: int) -> None:
    if act.actor.is_staff:
        return
    recent = Upload.objects.filter(party=act.actor.party, received_at__gt=act.at - timedelta(1))
    used = recent.aggregate(
        files=Count("pk"), bytes=Sum("size", default=0), rows=Sum("refused", default=0)
    )
    if (
        used["files"] >= MOST_FILES
        or used["bytes"] + size > MOST_MEGABYTES * MEGABYTE
        or used["rows"] >= MOST_REFUSED_ROWS
    ):
        raise NotAllowed(
            "In 24 hours a participant may upload {files} files or {megabytes} MB, with {rows} "
            "refused rows. You have reached that limit, so send this file later.",
            files=MOST_FILES,
            megabytes=MOST_MEGABYTES,
            rows=MOST_REFUSED_ROWS,
        )


def drop_unused(now: datetime) -> None:
    """Delete old files that booked nothing.

    The `Upload` stays, with its counts and first faults.
    """
    unsigned = Upload.objects.filter(status=Upload.UNSIGNED, received_at__lt=now - KEPT)
    for number in unsigned.exclude(party=CSD).values_list("pk", flat=True):
        _discard(now, number)
    # Earlier versions stored no count for a file that a change of rights stopped part way.
    failed = Q(status=Upload.FAILED) & ~Q(taken_to_line__gt=0)
    ended = Q(taken=0) & (Q(status=Upload.DONE) | failed)
    unused = Upload.objects.filter(ended | Q(status=Upload.CHECKED), received_at__lt=now - KEPT)
    unused = unused.exclude(party=CSD).exclude(file="")
    for number in unused.values_list("pk", flat=True):
        with transaction.atomic():
            if upload := unused.select_for_update().filter(pk=number).first():
                _drop(upload)


def _discard(now: datetime, number: int) -> None:
    """Discard a file that nobody countersigned within `KEPT`."""
    with operation(TIMETABLE, now, "discard_file") as act:
        for row in FileSignature.stored(UNSIGNED).filter(data__upload=str(number)):
            pending_approvals.remove(row, row.sender)
            signature = FileSignature.of(row)
            signature.discarded(act)
            signature.set_status(act, DISCARDED)
            Upload.objects.filter(pk=number).update(taken=0, repeats=0)


def _drop(upload: Upload) -> None:
    if upload.status == Upload.CHECKED:
        upload.status, upload.taken, upload.repeats = Upload.FAILED, 0, 0
    with translation.override(upload.user.language):
        note = msg(
            "Nothing was imported from this file, so it was removed after {days} {days:day|days}.",
            days=KEPT.days,
        )
        upload.remark = f"{upload.remark} {note}".strip()
    upload.previewed.all().delete()
    upload.faults.exclude(pk__in=upload.faults.order_by("pk")[:FAULTS_KEPT]).delete()
    files.delete(upload.file.name or "")
    upload.file = ""
    upload.save()
