"""Long reads go to a standby, but only one that has replayed everything committed so far.

So every reader sees its own last write, and everyone else's, with nothing to remember.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from django.conf import settings
from django.db import DEFAULT_DB_ALIAS, InterfaceError, OperationalError, connection, connections
from django.db.backends.postgresql.base import DatabaseWrapper

from core import shared_cache
from core.database import execute

T = TypeVar("T")
log = logging.getLogger(__name__)

CATCH_UP_SECONDS, CONNECT_SECONDS, REST_SECONDS = 0.5, 2, 30
CLUSTER = "(SELECT system_identifier FROM pg_control_system())"
# A standby that is not streaming may follow a primary that has been replaced.
HAS_REPLAYED = f"""
    SELECT pg_last_wal_replay_lsn() >= %s::pg_lsn FROM pg_stat_wal_receiver WHERE {CLUSTER} = %s
"""
# Qoima's own role may see no more of replication than this.
HOLDS_UP_COMMITS = """
    SELECT current_setting('synchronous_standby_names') <> '' AND (
        NOT EXISTS (SELECT FROM pg_stat_replication) OR EXISTS (
            SELECT FROM pg_stat_activity
            WHERE wait_event = 'SyncRep' AND query_start < clock_timestamp() - interval '10s'
        )
    )
"""


def is_blocking_commits() -> bool:
    """Whether the primary wants a synchronous standby, and has none that answers."""
    return execute(HOLDS_UP_COMMITS)[0][0]


def read(work: Callable[[], T]) -> T:
    """`work` only reads. If the standby fails it halfway, it is run again on the primary."""
    if (
        settings.REPLICA
        and not connection.in_atomic_block
        and not shared_cache.get("standby:resting")
    ):
        [position] = execute(f"SELECT pg_current_wal_flush_lsn()::text, {CLUSTER}")
        try:
            with _connected():
                if _catches_up(*position):
                    return work()
        except (OperationalError, InterfaceError) as error:
            log.warning("The standby failed, so the primary answers: %s", error)
            shared_cache.put("standby:resting", True, REST_SECONDS)
    return work()


@contextmanager
def _connected() -> Iterator[None]:
    """Replace this thread's connection with the standby's, so that plain SQL goes there too."""
    primary = connections[DEFAULT_DB_ALIAS]
    options = {"connect_timeout": CONNECT_SECONDS, **settings.REPLICA.get("OPTIONS", {})}
    standby = DatabaseWrapper({**primary.settings_dict, **settings.REPLICA, "OPTIONS": options})
    connections[DEFAULT_DB_ALIAS] = standby
    try:
        yield
    finally:
        connections[DEFAULT_DB_ALIAS] = primary
        standby.close()


def _catches_up(position: str, cluster: int) -> bool:
    deadline = time.monotonic() + CATCH_UP_SECONDS
    while (answer := execute(HAS_REPLAYED, position, cluster)) == [(False,)]:
        if time.monotonic() > deadline:
            break
        time.sleep(0.02)
    return answer == [(True,)]
