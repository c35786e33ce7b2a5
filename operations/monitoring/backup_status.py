"""Records how backups and their verification went, and alerts staff to a failed or late one.

The status is in the database, where every process sees it.
"""

from datetime import datetime, timedelta

from django.conf import settings
from django.db import transaction

from core.actors import TIMETABLE
from core.acts import Act, record_refusal
from core.calendar import Time
from core.messages import Message, msg
from core.models import AuditRecord
from core.refusals import NotAllowed
from depository.notifications.notices import alert_staff
from operations.models import BackupState, Step

# The length of technology time, the nightly maintenance window (CSD Procedures 7.6.5).
MADE_WITHIN = timedelta(hours=2)
BETWEEN_ALERTS = timedelta(days=1)
BETWEEN_VERIFICATIONS = timedelta(days=7)
# The operation name and subject of a verification in the audit trail.
VERIFYING, SUBJECT = "verify_backup", "backup"


def state() -> BackupState:
    return BackupState.objects.first() or BackupState(pk=1)


def record_success(at: datetime) -> None:
    _note(made_at=at, failure="", alerted_at=None)


def record_failure(cause: str) -> None:
    _note(failure=cause[:1000])


def record_existing(made_at: datetime) -> None:
    """Record a backup that was found on disk. This does not clear a later failure."""
    if not (known := state().made_at) or known < made_at:
        _note(made_at=made_at)


def record_verified(at: datetime, name: str, findings: str) -> None:
    text = msg("{name} was restored and audited. {findings}", name=name, findings=findings)
    Act.of(TIMETABLE, at, name=VERIFYING).audit(SUBJECT, text)


def record_failed_verification(at: datetime, cause: str) -> None:
    record_refusal(TIMETABLE, at, VERIFYING, SUBJECT, NotAllowed("{text}", text=cause[:1000]))


def is_verified(since: datetime | None = None) -> bool:
    """Whether the latest verification passed."""
    latest = AuditRecord.objects.filter(subject=SUBJECT, operation=VERIFYING).order_by("pk").last()
    return bool(latest and not latest.refusal and (not since or latest.at > since))


def is_overdue(now: datetime) -> bool:
    nights = Step.objects.filter(name=Time.TECHNOLOGY_FROM, due_at__lt=now - MADE_WITHIN)
    if made_at := state().made_at:
        nights = nights.filter(due_at__gt=made_at)
    return not settings.DEMO and nights.exists()


def current_problem(now: datetime) -> Message | None:
    if failure := state().failure:
        return msg("The backup failed: {cause}", cause=failure)
    return msg("The nightly backup is overdue.") if is_overdue(now) else None


@transaction.atomic
def alert(now: datetime) -> None:
    """Alert staff to a backup problem at once, and then daily while it lasts."""
    if text := current_problem(now):
        row, _is_new = BackupState.objects.select_for_update().get_or_create(pk=1)
        if not row.alerted_at or now - row.alerted_at >= BETWEEN_ALERTS:
            _note(alerted_at=now)
            alert_staff(Act.of(TIMETABLE, now), text)


def _note(**values: object) -> None:
    BackupState.objects.update_or_create(pk=1, defaults=values)
