"""Periodic Celery tasks: the timetable's tick, mail, the forecast, monitoring and upkeep."""

from celery import shared_task
from celery.signals import task_failure

from core import site
from core.database import single_instance
from depository.models import DeliveryFailure
from depository.notifications import delivery_failures, outbox
from operations.audit import checkpoints
from operations.forecast import forecasts
from operations.monitoring import alarms, maintenance
from operations.timetable import scheduler, uptime


@task_failure.connect
def report_task_failure(exception: BaseException, **_details: object) -> None:
    alarms.report_error(exception)


@shared_task
def check_infrastructure() -> None:
    alarms.mail_open_alarms()
    alarms.check_infrastructure()


@shared_task
@single_instance
def audit_weekly() -> None:
    checkpoints.audit_in_full_if_due(site.now())


@shared_task
@single_instance
def run_maintenance() -> None:
    maintenance.run_if_due(site.now())


@shared_task
def tick() -> None:
    uptime.record_tick(site.now())
    scheduler.run_due(site.now)


@shared_task
@single_instance
def send_mail() -> None:
    delivery_failures.alert(site.now())
    outbox.send_mail()


@shared_task
@single_instance
def refresh_forecast() -> None:
    if not delivery_failures.is_paused(now := site.now(), DeliveryFailure.Outbox.FORECAST):
        with delivery_failures.delivery_attempt(now, DeliveryFailure.Outbox.FORECAST):
            forecasts.refresh(now)
    forecasts.warn_of_shortfalls(site.now())
