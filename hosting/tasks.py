from celery import shared_task
from django.conf import settings

from core import site
from core.calendar import Time
from core.database import solely
from depository import setbacks
from depository.models import Setback
from hosting import backups
from operations import backup_watch
from operations.models import Step


@shared_task
@solely
def nightly_backup() -> None:
    """One for each day whose technology time has begun (7.6.5)."""
    begun = Step.objects.filter(name=Time.TECHNOLOGY_FROM, done_at__isnull=False).last()
    now, job = site.now(), Setback.Outbox.BACKUP
    if begun and not settings.DEMO and not setbacks.is_paused(now, job):
        with setbacks.attempt(now, job):
            backups.keep_nightly(str(begun.day))


@shared_task
def watch_backups() -> None:
    """Apart from the backup itself, which may hang."""
    backup_watch.alert(site.now())
