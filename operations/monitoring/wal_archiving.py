"""Detects that PostgreSQL's WAL archiving has failed or stalled. It needs no special privileges."""

from datetime import datetime, timedelta
from typing import NamedTuple

from core import shared_cache
from core.clock import wall_clock
from core.database import execute

STALLED_AFTER = timedelta(minutes=2)


class ArchiverStats(NamedTuple):
    has_failed: bool
    files_archived: int
    file_in_use: int


class ArchiverSample(NamedTuple):
    progress: ArchiverStats
    # When the WAL file that was in use was first seen to be complete.
    waiting_since: datetime | None = None


def archiving_fails() -> bool:
    if not (progress := _progress()):
        shared_cache.forget("archiving")
        return False
    return _is_stalled(progress) or progress.has_failed


def _is_stalled(progress: ArchiverStats) -> bool:
    """Whether archiving makes no progress.

    PostgreSQL counts no failure for an archive command that is empty, hangs or is not found.
    """
    now, mark = wall_clock(), shared_cache.get("archiving")
    if not mark or mark.progress.files_archived != progress.files_archived:
        mark = ArchiverSample(progress)
    elif not mark.waiting_since and progress.file_in_use > mark.progress.file_in_use:
        mark = ArchiverSample(mark.progress, now)
    shared_cache.put("archiving", mark)
    return bool(mark.waiting_since and now - mark.waiting_since >= STALLED_AFTER)


def _progress() -> ArchiverStats | None:
    rows = execute("""
        SELECT coalesce(last_failed_time > coalesce(last_archived_time, '-infinity'), false),
            archived_count,
            div(pg_current_wal_lsn() - '0/0', pg_size_bytes(current_setting('wal_segment_size')))
        FROM pg_stat_archiver
        WHERE current_setting('archive_mode') <> 'off' AND NOT pg_is_in_recovery()
    """)
    return next((ArchiverStats(failed, count, int(file)) for failed, count, file in rows), None)
