from celery import shared_task

from core import site
from core.clock import wall_clock
from core.database import alone
from depository import outbox
from operations import timetable
from operations.models import Heartbeat


@shared_task
def tick() -> None:
    times = {"real_time": wall_clock(), "site_time": site.now()}
    Heartbeat.objects.update_or_create(pk=1, defaults=times)
    timetable.run_due(site.now)


@shared_task
def send_mail() -> None:
    with alone("qoima.mail") as is_alone:
        if is_alone:
            outbox.send_mail()
