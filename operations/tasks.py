from celery import shared_task
from celery.signals import task_failure

from core import site
from core.database import solely
from depository import outbox, setbacks
from depository.models import Setback
from operations import alarms, checkpoints, forecast, timetable, upkeep, uptime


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
    uptime.note_tick(site.now())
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
