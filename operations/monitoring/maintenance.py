"""Nightly database maintenance, so that queries stay fast as the tables grow.

It vacuums and closes full partitions in technology time, the nightly maintenance window.
"""

from contextlib import suppress
from datetime import date, datetime

from core import partitions
from core.calendar import Time
from core.clock import day_of
from core.database import execute
from core.refusals import Busy
from operations.models import Step

# A partition is closed at this many rows, but not in the month in which it was opened.
PARTITION_ROWS = 1_000_000


def is_technology_time() -> bool:
    last_step = Step.objects.filter(done_at__isnull=False).last()
    return bool(last_step and last_step.name == Time.TECHNOLOGY_FROM)


def run_if_due(now: datetime) -> None:
    if not is_technology_time():
        return
    [(is_due,)] = execute(
        "SELECT coalesce(pg_stat_get_last_vacuum_time('operations_step'::regclass) "
        "< now() - interval '18 hours', true)"
    )
    if is_due:
        vacuum()
    close_full_partitions(day_of(now))


def vacuum() -> None:
    """Vacuum and analyse every table.

    Autovacuum waits for a fifth of a table to change, which takes longer each year, and until then
    finished rows linger in the indexes of open business. It also never analyses a partitioned
    table.
    """
    tables = execute("""
        SELECT oid::regclass::text FROM pg_class
        WHERE relkind IN ('r', 'p') AND NOT relispartition
        AND relnamespace = current_schema()::regnamespace
        ORDER BY relname = 'operations_step', relname
    """)
    execute(f"VACUUM (ANALYZE, INDEX_CLEANUP ON) {', '.join(name for (name,) in tables)}")


def close_full_partitions(day: date) -> None:
    for one in partitions.newest():
        is_this_months = one.name >= partitions.successor_of(one, day) and one.starts != "MINVALUE"
        if one.rows >= PARTITION_ROWS and not is_this_months:
            with suppress(Busy):  # Busy during a backup, say. The task retries in a minute.
                partitions.close(one, day)
