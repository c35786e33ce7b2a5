"""Troubles of the machines, of which the database cannot be told while they last.

Each is kept as a hint and mailed to staff directly. Once it is over it becomes a notice.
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

from core import hints, site, standby, timeline
from core.actors import TIMETABLE
from core.acts import Act
from core.clock import wall_clock
from core.phrases import Phrase, say
from depository.models import User
from depository.notices import alert_staff
from operations.archiving import archiving_fails
from operations.models import Heartbeat

log = logging.getLogger(__name__)

TROUBLES = ("disk", "database", "standby", "archive", "clock")
DISK, DATABASE, STANDBY, ARCHIVE, CLOCK = TROUBLES
DISK_FULL, READ_ONLY = "53100", "25006"
# Connections that are lost, refused or too many; a server that is stopping or starting.
AWAY = ("08", "53300", "57P")
OVER_AFTER = timedelta(seconds=20)
# Hosts whose clocks are kept in step differ by far less.
CLOCK_WITHIN = timedelta(minutes=1)
LEAST_FREE_BYTES = 2**20
KEPT_SECONDS = 7 * 24 * hints.HOUR


class Spell(NamedTuple):
    first: datetime
    last: datetime


def trouble_behind(error: BaseException | None) -> str | None:
    if isinstance(error, OSError):
        return DISK if error.errno in (errno.ENOSPC, errno.EDQUOT) else None
    if not isinstance(error, DatabaseError | InterfaceError):
        return None
    state = getattr(error.__cause__, "sqlstate", None) or ""
    if state == DISK_FULL or (not state and "No space left" in str(error)):
        return DISK
    is_lost = not state and isinstance(error, OperationalError | InterfaceError)
    return DATABASE if is_lost or state.startswith((*AWAY, READ_ONLY)) else None


def note(error: BaseException | None) -> None:
    if trouble := trouble_behind(error):
        _sound(trouble)


def lacks_its_standby() -> bool:
    if is_lacking := standby.holds_up_commits():
        _sound(STANDBY)
    return is_lacking


def _sound(trouble: str) -> None:
    now, earlier = wall_clock(), _spell(trouble)
    hints.put(f"alarm:{trouble}", Spell(earlier.first if earlier else now, now), KEPT_SECONDS)


def is_sounding(trouble: str) -> bool:
    spell = _spell(trouble)
    return bool(spell and wall_clock() - spell.last < OVER_AFTER)


def warning(trouble: str) -> Phrase:
    if trouble == CLOCK:
        return say(
            "A host's clock is behind the books. Until it catches up, they stay at the last moment "
            "that they reached, and the timetable waits. Check the clock of every host."
        )
    if trouble == ARCHIVE:
        return say(
            "The write-ahead log is not being archived. Until it is, the disk fills and there is "
            "no recovery to a moment. PostgreSQL's log says why."
        )
    if trouble == STANDBY:
        return say(
            "The synchronous standby does not answer, so nothing can be changed. Start it, or "
            "reset synchronous_standby_names on the primary."
        )
    if trouble == DISK:
        return say(
            "A disk is full, so changes are refused whole. Free some space, and Qoima goes on by "
            "itself."
        )
    return say(
        "The database does not answer. Start it or promote its standby, and Qoima goes on by "
        "itself."
    )


def mail_open_ones() -> None:
    """Hourly for each, and without the database."""
    for trouble in TROUBLES:
        if _spell(trouble) and hints.put_if_absent(f"alarm:{trouble}:mailed", True):
            log.error("%s", warning(trouble))
            for address, language in hints.get("alarm:staff", []):
                with translation.override(language):
                    text = str(warning(trouble))
                try:
                    send_mail(f"Qoima: {text.partition('.')[0]}", text, None, [address])
                except OSError:
                    log.exception("The alarm could not be mailed")


def watch() -> None:
    # An outbox keeps its failures to itself, so a full data folder may fail no task.
    if settings.HOME.exists() and shutil.disk_usage(settings.HOME).free < LEAST_FREE_BYTES:
        _sound(DISK)
    staff = User.objects.filter(participant=None, is_active=True).exclude(email="")
    accepted = [(one.email, one.language) for one in staff if one.is_working]
    hints.put("alarm:staff", accepted, None)
    if archiving_fails():
        _sound(ARCHIVE)
    if (reached := timeline.reached()) and site.now() < reached - CLOCK_WITHIN:
        _sound(CLOCK)
    if lacks_its_standby():
        return
    act = Act.of(TIMETABLE, site.now())
    for trouble in TROUBLES:
        if (spell := _spell(trouble)) and not is_sounding(trouble):
            alert_staff(act, _afterwards(trouble, *(act.at - (wall_clock() - at) for at in spell)))
            hints.forget(f"alarm:{trouble}")
            hints.forget(f"alarm:{trouble}:mailed")
    _watch_broker(act)


def expect_an_empty_broker() -> None:
    Heartbeat.objects.update(broker_mark="")


def _watch_broker(act: Act) -> None:
    """A mark is left in both places. If the broker's has gone, so has whatever else it held."""
    if hints.put_if_absent("broker_mark", mark := secrets.token_hex(8), None):
        if Heartbeat.objects.exclude(broker_mark="").exists():
            text = say(
                "The broker lost its data. No work is lost, since what is due is read from the "
                "database. Find out why it restarted."
            )
            alert_staff(act, text)
        Heartbeat.objects.update(broker_mark=mark)
    elif mark := hints.get("broker_mark"):
        Heartbeat.objects.filter(broker_mark="").update(broker_mark=mark)


def _afterwards(trouble: str, start: datetime, end: datetime) -> Phrase:
    if trouble == CLOCK:
        return say("A host's clock was behind the books until {end}.", end=end)
    if trouble == ARCHIVE:
        return say(
            "The write-ahead log could not be archived from {start} to {end}.", start=start, end=end
        )
    if trouble == STANDBY:
        return say(
            "The synchronous standby did not answer from {start} to {end}. Changes were held up "
            "meanwhile, and the work has gone on.",
            start=start,
            end=end,
        )
    if trouble == DISK:
        return say(
            "A disk was full from {start} to {end}. Nothing was half done, and the work has gone "
            "on.",
            start=start,
            end=end,
        )
    return say(
        "The database did not answer from {start} to {end}. Nothing was half done, and the work "
        "has gone on.",
        start=start,
        end=end,
    )


def _spell(trouble: str) -> Spell | None:
    return hints.get(f"alarm:{trouble}")
