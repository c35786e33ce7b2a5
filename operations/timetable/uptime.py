"""Tracks uptime from the timetable's ticks, to tell an outage from a step that was only delayed."""

from datetime import datetime, timedelta

from django.conf import settings
from django.db import transaction

from core.clock import wall_clock
from core.database import commit_without_the_standby
from operations.models import Heartbeat
from operations.monitoring import alarms

# A shorter break, such as a restart, moves no deadline.
DOWN_AFTER = timedelta(minutes=3)


def record_tick(now: datetime) -> None:
    """Record a tick. Ticks continue during a long step, but stop or do not count as uptime while
    the books cannot be changed.
    """
    can_commit = not alarms.is_standby_down()
    with transaction.atomic():
        commit_without_the_standby(only_this_time=True)
        beat, _is_new = Heartbeat.objects.select_for_update().get_or_create(
            pk=1, defaults={"real_time": wall_clock(), "site_time": now}
        )
        # A clock that is set back must not return the site to the previous day.
        beat.real_time, beat.site_time = wall_clock(), max(now, beat.site_time)
        if can_commit:
            if _up_since(beat, now) != beat.up_since:
                beat.down_since = beat.up_until
            beat.up_since, beat.up_until = _up_since(beat, now), now
        beat.save()


def up_since(now: datetime, working_since: datetime) -> datetime:
    """When the current uptime began. Without recent ticks, it is the caller's `working_since`."""
    beat = Heartbeat.objects.filter(site_time__gte=now - DOWN_AFTER).first()
    return _up_since(beat, now) if beat else working_since


def was_down_at(moment: datetime) -> bool:
    """Whether `moment` fell in the latest gap between ticks. Never in a demo, whose clock jumps."""
    around = Heartbeat.objects.filter(down_since__lt=moment, up_since__gte=moment)
    return not settings.DEMO and around.exists()


def _up_since(beat: Heartbeat, now: datetime) -> datetime:
    is_unbroken = beat.up_until and now - beat.up_until <= DOWN_AFTER
    return beat.up_since if is_unbroken and beat.up_since else now
