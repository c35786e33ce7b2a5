"""Controls the demo's clock, which runs at real speed and can be moved forward."""

import time

from django.db.models import Max

from core import site
from core.models import AuditRecord
from operations.models import Heartbeat, Step
from operations.timetable import scheduler

PATIENCE_SECONDS = 10


def advance() -> None:
    """Move the clock to the next step, and wait for Celery beat and a worker to run it."""
    step = scheduler.next_step(site.now())
    if step.due_at > site.now():
        site.set_demo_clock(step.due_at)
    give_up = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < give_up and Step.objects.filter(pk=step.pk, done_at=None).exists():
        time.sleep(0.1)


def resume() -> None:
    """Set the clock to when the demo last stopped, however long ago that was."""
    moments = (
        AuditRecord.objects.aggregate(at=Max("at")),
        Heartbeat.objects.aggregate(at=Max("site_time")),
    )
    if stopped_at := max((found["at"] for found in moments if found["at"]), default=None):
        site.set_demo_clock(stopped_at)
