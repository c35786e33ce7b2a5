"""Tables that only grow are partitioned by number, so that a day writes to small indexes.

The newest partition has no upper bound, so no write ever waits for one to be made.
"""

from datetime import date
from typing import NamedTuple

from core.database import execute, lock_timeout

# A guard on a table does not see a statement that names its partition.
GUARD = "qoima_only_through_the_parent"
# Everyone who wants the table queues behind a split that is waiting for it.
PATIENCE_SECONDS = 0.3


class Partition(NamedTuple):
    name: str
    table: str
    column: str
    # The lower bound as SQL: a number, or MINVALUE.
    starts: str
    # As last estimated.
    rows: int


def newest() -> list[Partition]:
    """The newest partition of each partitioned table."""
    found = execute(
        r"""
        SELECT part.relname, whole.relname, attname,
            substring(pg_get_expr(part.relpartbound, part.oid) FROM 'FROM \((.*?)\)'),
            part.reltuples::bigint
        FROM pg_partitioned_table JOIN pg_class AS whole ON whole.oid = partrelid
        JOIN pg_attribute ON attrelid = partrelid AND attnum = partattrs[0]
        JOIN pg_inherits ON inhparent = partrelid JOIN pg_class AS part ON part.oid = inhrelid
        WHERE whole.relnamespace = current_schema()::regnamespace
        AND pg_get_expr(part.relpartbound, part.oid) ~ 'MAXVALUE'
        AND EXISTS (SELECT FROM pg_trigger WHERE tgrelid = part.oid AND tgname = %s)
        ORDER BY whole.relname
    """,
        GUARD,
    )
    return [Partition(*row) for row in found]


def successor_of(partition: Partition, day: date) -> str:
    return f"{partition.table}_{day:%Y_%m}"


def close(partition: Partition, day: date) -> None:
    """Send later rows to a new partition.

    The table is locked while the old partition is scanned once. May raise Busy.
    """
    name, table, column, starts, _rows = partition
    successor = successor_of(partition, day)
    with lock_timeout(PATIENCE_SECONDS):
        execute(f"ALTER TABLE {table} DETACH PARTITION {name}")
        [(end,)] = execute(f"SELECT coalesce(max({column}), 0) + 1 FROM {name}")
        execute(
            f"ALTER TABLE {table} ATTACH PARTITION {name} FOR VALUES FROM ({starts}) TO ({end})"
        )
        execute(
            f"CREATE TABLE {successor} PARTITION OF {table} FOR VALUES FROM ({end}) TO (MAXVALUE)"
        )
        if column != "id":  # The table's own key would have to include the column.
            execute(f"ALTER TABLE {successor} ADD PRIMARY KEY (id)")
        execute(
            f"CREATE TRIGGER {GUARD} BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE "
            f"ON {successor} EXECUTE FUNCTION {GUARD}()"
        )
