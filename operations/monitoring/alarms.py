"""Alarms for infrastructure failures: disk, database, standby, log archiving and clock.

The database may be unusable during such a failure, so an alarm is kept in the shared cache and
mailed to staff directly. Once the failure is over, it is stored as a notice.
"""

import errno
import logging
import secrets
import shutil
from datetime import datetime, timedelta
from typing import NamedTuple

from django.conf import settings
from django.core.mail import send_mail
from django.db import DatabaseError, InterfaceError, OperationalError
from django.utils import translation

from core import booking_time, shared_cache, site, standby
from core.actors import TIMETABLE
from core.acts import Act
from core.clock import wall_clock
from core.messages import Message, msg
from depository.models import User
from depository.notifications.notices import alert_staff
from operations.models import Heartbeat
from operations.monitoring.wal_archiving import archiving_fails

log = logging.getLogger(__name__)

ALARM_TYPES = ("disk", "database", "standby", "archive", "clock")
DISK, DATABASE, STANDBY, ARCHIVE, CLOCK = ALARM_TYPES
DISK_FULL, READ_ONLY = "53100", "25006"
# SQLSTATEs: a connection lost or refused, too many connections, a server stopping or starting.
UNAVAILABLE_STATES = ("08", "53300", "57P")
OVER_AFTER = timedelta(seconds=20)
# Synchronised clocks differ by far less.
CLOCK_WITHIN = timedelta(minutes=1)
LEAST_FREE_BYTES = 2**20
KEPT_SECONDS = 7 * 24 * shared_cache.HOUR


class Incident(NamedTuple):
    first: datetime
    last: datetime


def alarm_type_for(error: BaseException | None) -> str | None:
    if isinstance(error, OSError):
        return DISK if error.errno in (errno.ENOSPC, errno.EDQUOT) else None
    if not isinstance(error, DatabaseError | InterfaceError):
        return None
    state = getattr(error.__cause__, "sqlstate", None) or ""
    if state == DISK_FULL or (not state and "No space left" in str(error)):
        return DISK
    is_lost = not state and isinstance(error, OperationalError | InterfaceError)
    return DATABASE if is_lost or state.startswith((*UNAVAILABLE_STATES, READ_ONLY)) else None


def report_error(error: BaseException | None) -> None:
    if alarm_type := alarm_type_for(error):
        _raise_alarm(alarm_type)


def is_standby_down() -> bool:
    if is_lacking := standby.is_blocking_commits():
        _raise_alarm(STANDBY)
    return is_lacking


def _raise_alarm(alarm_type: str) -> None:
    now, earlier = wall_clock(), _incident(alarm_type)
    shared_cache.put(
        f"alarm:{alarm_type}", Incident(earlier.first if earlier else now, now), KEPT_SECONDS
    )


def is_raised(alarm_type: str) -> bool:
    incident = _incident(alarm_type)
    return bool(incident and wall_clock() - incident.last < OVER_AFTER)


def warning(alarm_type: str) -> Message:
    if alarm_type == CLOCK:
        return msg(
            "A server's clock is behind the latest recorded time. Until it catches up, Qoima's "
            "time stands still and the timetable waits. Check the clock of every server."
        )
    if alarm_type == ARCHIVE:
        return msg(
            "The write-ahead log is not being archived. Until it is, the disk fills and "
            "point-in-time recovery is not possible. PostgreSQL's log says why."
        )
    if alarm_type == STANDBY:
        return msg(
            "The synchronous standby does not answer, so nothing can be changed. Start it, or "
            "reset synchronous_standby_names on the primary."
        )
    if alarm_type == DISK:
        return msg(
            "A disk is full, so changes are refused. Free some space, and Qoima resumes "
            "automatically."
        )
    return msg(
        "The database does not answer. Start it or promote its standby, and Qoima resumes "
        "automatically."
    )


def mail_open_alarms() -> None:
    """Mail each open alarm to staff once an hour, without using the database."""
    for alarm_type in ALARM_TYPES:
        if _incident(alarm_type) and shared_cache.put_if_absent(f"alarm:{alarm_type}:mailed", True):
            log.error("%s", warning(alarm_type))
            for address, language in shared_cache.get("alarm:staff", []):
                with translation.override(language):
                    text = str(warning(alarm_type))
                try:
                    send_mail(f"Qoima: {text.partition('.')[0]}", text, None, [address])
                except OSError:
                    log.exception("The alarm could not be mailed")


def check_infrastructure() -> None:
    # Outboxes catch their own errors, so a full data folder may not fail any task.
    if settings.HOME.exists() and shutil.disk_usage(settings.HOME).free < LEAST_FREE_BYTES:
        _raise_alarm(DISK)
    staff = User.objects.filter(participant=None, is_active=True).exclude(email="")
    accepted = [(one.email, one.language) for one in staff if one.is_working]
    shared_cache.put("alarm:staff", accepted, None)
    if archiving_fails():
        _raise_alarm(ARCHIVE)
    if (reached := booking_time.latest_booking_time()) and site.now() < reached - CLOCK_WITHIN:
        _raise_alarm(CLOCK)
    if is_standby_down():
        return
    act = Act.of(TIMETABLE, site.now())
    for alarm_type in ALARM_TYPES:
        if (incident := _incident(alarm_type)) and not is_raised(alarm_type):
            alert_staff(
                act,
                _recovery_message(alarm_type, *(act.at - (wall_clock() - at) for at in incident)),
            )
            shared_cache.forget(f"alarm:{alarm_type}")
            shared_cache.forget(f"alarm:{alarm_type}:mailed")
    _watch_broker(act)


def expect_an_empty_broker() -> None:
    Heartbeat.objects.update(broker_mark="")


def _watch_broker(act: Act) -> None:
    """Alert staff if the Celery broker has lost its data.

    A marker is kept in both the broker and the database; if the broker's is gone, so is everything
    else that it held.
    """
    if shared_cache.put_if_absent("broker_mark", mark := secrets.token_hex(8), None):
        if Heartbeat.objects.exclude(broker_mark="").exists():
            text = msg(
                "The task broker lost its data. No work is lost, since what is due is read from "
                "the database. Find out why it restarted."
            )
            alert_staff(act, text)
        Heartbeat.objects.update(broker_mark=mark)
    elif mark := shared_cache.get("broker_mark"):
        Heartbeat.objects.filter(broker_mark="").update(broker_mark=mark)


def _recovery_message(alarm_type: str, start: datetime, end: datetime) -> Message:
    if alarm_type == CLOCK:
        return msg("A server's clock was behind the latest recorded time until {end}.", end=end)
    if alarm_type == ARCHIVE:
        return msg(
            "The write-ahead log could not be archived from {start} to {end}.", start=start, end=end
        )
    if alarm_type == STANDBY:
        return msg(
            "The synchronous standby did not answer from {start} to {end}. Changes were held up "
            "meanwhile, and work has resumed.",
            start=start,
            end=end,
        )
    if alarm_type == DISK:
        return msg(
            "A disk was full from {start} to {end}. No change was left incomplete, and work has "
            "resumed.",
            start=start,
            end=end,
        )
    return msg(
        "The database did not answer from {start} to {end}. No change was left incomplete, and "
        "work has resumed.",
        start=start,
        end=end,
    )


def _incident(alarm_type: str) -> Incident | None:
    return shared_cache.get(f"alarm:{alarm_type}")
