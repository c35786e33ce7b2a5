"""Health checks of the database, broker, workers, timetable, disk, standby and backups."""

from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple
from zlib import crc32

from django.conf import settings
from django.db import DatabaseError
from kombu import Connection
from kombu.exceptions import OperationalError

from core import site
from core.clock import wall_clock
from core.database import execute
from core.messages import Message
from operations.models import Heartbeat, Step
from operations.monitoring import alarms, backup_status

HEARTBEAT_WITHIN = timedelta(seconds=30)
# A large cycle may search for minutes, and the steps after it wait their turn.
STEP_WITHIN = timedelta(minutes=15)
WRITE_WITHIN = timedelta(seconds=30)


class Health(NamedTuple):
    database: bool
    broker: bool
    # Celery beat sends a tick and a worker runs it, so a recent tick proves that both are alive.
    beat_and_worker: bool
    timetable: bool
    backup_trouble: Message | None
    disk: bool
    # False if commits wait for a synchronous standby that does not answer.
    standby: bool = True
    # False if one transaction has held the writer's lock for too long.
    writes: bool = True

    @property
    def checks(self) -> dict[str, bool]:
        return {
            "database": self.database,
            "broker": self.broker,
            "beat_and_worker": self.beat_and_worker,
            "timetable": self.timetable,
            "disk": self.disk,
            "standby": self.standby,
            "writes": self.writes,
            "backup": self.database and not self.backup_trouble,
        }

    @property
    def is_ready(self) -> bool:
        """Ignores backups: a missed one is no reason for a load balancer to drop the site."""
        return all(is_well for name, is_well in self.checks.items() if name != "backup")


def heartbeat_age() -> timedelta | None:
    beat = Heartbeat.objects.first()
    return wall_clock() - beat.real_time if beat else None


def overdue_steps() -> int:
    undone = Step.objects.filter(done_at=None)
    return (undone.filter(due_at__lt=site.now() - STEP_WITHIN) | undone.exclude(failure="")).count()


def check() -> Health:
    has_room = not alarms.is_raised(alarms.DISK)
    try:
        age, overdue = heartbeat_age(), overdue_steps()
        trouble, can_commit = (
            backup_status.current_problem(site.now()),
            not alarms.is_standby_down(),
        )
        can_write = _longest_write() < WRITE_WITHIN
    except DatabaseError:
        return Health(False, _broker_answers(), False, False, None, has_room)
    is_ticking = age is not None and age < HEARTBEAT_WITHIN
    return Health(
        True, _broker_answers(), is_ticking, not overdue, trouble, has_room, can_commit, can_write
    )


def _longest_write() -> timedelta:
    """The age of the transaction that holds the writer's lock."""
    [(age,)] = execute(
        "SELECT max(clock_timestamp() - xact_start) "
        "FROM pg_locks JOIN pg_stat_activity USING (pid) "
        "WHERE locktype = 'advisory' AND granted AND datname = current_database() "
        "AND (classid, objid) = (0, %s)",
        crc32(b"qoima.books"),
    )
    return age or timedelta()


def _broker_answers() -> bool:
    if not settings.CELERY_BROKER_URL:
        return False
    # Not through Celery's app: a web process has none, and the default one knows no REDIS_URL.
    timeouts = {"socket_connect_timeout": 2, "socket_timeout": 2}
    with (
        suppress(OperationalError, OSError),
        Connection(settings.CELERY_BROKER_URL, transport_options=timeouts) as broker,
    ):
        return bool(broker.ensure_connection(max_retries=0))
    return False
