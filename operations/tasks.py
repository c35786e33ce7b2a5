from celery import shared_task
from celery.signals import task_failure
from django.db import transaction

from core import site
from core.clock import wall_clock
from core.database import commit_without_the_standby, solely
from depository import outbox, setbacks
from depository.models import Setback
from operations import alarms, checkpoints, forecast, timetable, upkeep
from operations.models import Heartbeat


@task_failure.connect
def note_trouble(exception: BaseException, **_details: object) -> None:
    alarms.note(exception)


@shared_task
def watch_machines() -> None:
    alarms.mail_open_ones()
    alarms.watch()


@shared_task
@solely
def audit_weekly() -> None:
    checkpoints.audit_in_full_if_due(site.now())


@shared_task
@solely
def tidy_tables() -> None:
    upkeep.tidy_if_due(site.now())


@shared_task
def tick() -> None:
    times = {"real_time": wall_clock(), "site_time": site.now()}
    with transaction.atomic():
        commit_without_the_standby(only_this_time=True)
        Heartbeat.objects.update_or_create(pk=1, defaults=times)
    timetable.run_due(site.now)


@shared_task
@solely
def send_mail() -> None:
    setbacks.alert(site.now())
    outbox.send_mail()


@shared_task
@solely
def refresh_forecast() -> None:
    if not setbacks.is_paused(now := site.now(), Setback.Outbox.FORECAST):
        with setbacks.attempt(now, Setback.Outbox.FORECAST):
            forecast.refresh(now)
    forecast.warn(site.now())
