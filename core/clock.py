"""Astana time. Operations take their time as an argument; only the channels read the clock."""

from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

ASTANA = ZoneInfo("Asia/Almaty")


def combine(day: date, time_of_day: time) -> datetime:
    return datetime.combine(day, time_of_day, ASTANA)


def local(moment: datetime) -> datetime:
    return moment.astimezone(ASTANA)


def day_of(moment: datetime) -> date:
    return local(moment).date()


def wall_clock() -> datetime:
    """The real time, even in the demo."""
    return local(datetime.now(UTC))
