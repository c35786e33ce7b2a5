"""Celery tasks: the nightly backup, and the alert when it fails or is late."""

from celery import shared_task
from django.conf import settings

from core import site
from core.calendar import Time
from core.database import single_instance
from depository.models import DeliveryFailure
from depository.notifications import delivery_failures
from hosting import backups
from operations.models import Step
from operations.monitoring import backup_status


@shared_task
@single_instance
def nightly_backup() -> None:
    """One for each day whose technology time has begun (7.6.5)."""
    begun = Step.objects.filter(name=Time.TECHNOLOGY_FROM, done_at__isnull=False).last()
    now, job = site.now(), DeliveryFailure.Outbox.BACKUP
    if begun and not settings.DEMO and not delivery_failures.is_paused(now, job):
        with delivery_failures.delivery_attempt(now, job):
            backups.run_nightly(str(begun.day))


@shared_task
def watch_backups() -> None:
    """Apart from the backup itself, which may hang."""
    backup_status.alert(site.now())
