"""The latest booking time, and the periods that statements cover.

Booking time never goes back, even if a host's clock does.
"""

from datetime import date, datetime, time, timedelta

from core import site
from core.calendar import DAY, Calendar, Time
from core.clock import ASTANA, combine, local
from core.database import execute

# Entries of the daily close carry its exact time, so the day ends just after that time.
JUST_AFTER = timedelta.resolution
# One query, since every write runs it. Midnight leaves no entry or step, so the heartbeat shows
# that it has passed.
REACHED = f"""
    SELECT greatest(
        (SELECT max(at) FROM ledger_entry),
        (
            SELECT done_at + CASE name WHEN 'close' THEN %s ELSE interval '0' END
            FROM operations_step WHERE done_at IS NOT NULL ORDER BY day DESC, 1 DESC LIMIT 1
        ),
        (SELECT date_trunc('day', max(site_time), '{ASTANA.key}') FROM operations_heartbeat)
    )
"""
CLOSES = "operations_step WHERE name = 'close' AND done_at IS NOT NULL"
LAST_CLOSE = f"(SELECT done_at FROM {CLOSES} AND day <= %s ORDER BY day DESC LIMIT 1)"


def latest_booking_time() -> datetime | None:
    """No operation happens earlier than this."""
    [(moment,)] = execute(REACHED, JUST_AFTER)
    return moment and local(moment)


def statement_period(first_day: date, last_day: date) -> tuple[datetime, datetime]:
    """What a statement of these days covers: from one close to another.

    So it never changes once it is issued, and each begins where the one before it ended. What is
    posted in the evening or on a day off is in the next business day's.
    """
    [(before, last, is_closed, has_a_close)] = execute(
        f"SELECT {LAST_CLOSE}, {LAST_CLOSE}, EXISTS (SELECT FROM {CLOSES} AND day >= %s), "
        "EXISTS (SELECT FROM operations_step WHERE name = 'close' AND day = %s)",
        first_day - DAY,
        *[last_day] * 3,
    )
    is_closed |= not has_a_close and last_day < site.now().date()
    start = local(before) + JUST_AFTER if before else combine(first_day, time())
    end = local(last) + JUST_AFTER if last and is_closed else combine(last_day + DAY, time())
    return start, end


def record_date_cutoff(calendar: Calendar, day: date) -> datetime:
    """The moment that fixes a record date's holders: the actual close, or else the
    scheduled one.
    """
    return max(statement_period(day, day)[1], calendar.at(day, Time.CLOSE))
