"""A running checksum of each table, by which the audit sees an edit that was not Qoima's own.

A row counts as a hash of its columns. Each of Qoima's statements notes what it adds to the sum of
them, in a row of its own, so that no writer waits for another. An edit from any other client, or
with the triggers off, notes nothing. The table then differs from its notes for good: a later
change by Qoima moves both alike.

The triggers are made from the tables as they stand after a migration, so a new column or table is
covered without being declared. `operations/audit/coverage.py` has the exceptions.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from django.db import connection, transaction
from django.db.backends.base.base import BaseDatabaseWrapper

from core.database import execute
from core.hash_chain import IN_DRY_RUN
from core.models import Checksum

# A pooler passes this name on with each transaction, as it would no setting of our own.
APPLICATION = "qoima"
IS_OURS = f"current_setting('application_name') = '{APPLICATION}' AND ({IN_DRY_RUN}) IS NOT TRUE"
# The names of a table's two functions start with these. A table is summed if it has them.
SUM_OF, NOTE_IN = "qoima_sum_of_", "qoima_note_in_"
NOTE = "INSERT INTO core_checksum (source, count, total, weighted)"
NOTED = "SELECT source, sum(count), sum(total), sum(weighted)"
TRANSITIONS = {
    "INSERT": "NEW TABLE AS added",
    "UPDATE": "OLD TABLE AS removed NEW TABLE AS added",
    "DELETE": "OLD TABLE AS removed",
}


class ChecksummedTable(NamedTuple):
    table: str
    key: str
    # Each column's name and SQL type.
    columns: Mapping[str, str]

    def hashes(self, rows: str, sign: int = 1) -> str:
        values = ", ".join(_hashable(f'"{column}"', sort) for column, sort in self.columns.items())
        # A record's hash is linear in its columns. Unmixed, it would let two rows swap a value.
        return (
            f"(SELECT {sign} AS sign, {_weight(self.key)} AS weight, "
            f"{sign} * hashint8(hash_record_extended(ROW({values}), 0))::bigint AS hash "
            f"FROM {rows} OFFSET 0)"
        )

    def sum_of(self) -> str:
        return f"BEGIN RETURN QUERY {_sums(self.hashes(self.table))}; END"

    def note_in(self) -> str:
        added, removed = self.hashes("added"), self.hashes("removed", -1)
        inserted, deleted, updated = (
            f"{NOTE} SELECT '{self.table}', * FROM ({_sums(hashes)}) AS sums (count, total) "
            "WHERE (count, total) <> (0, 0);"
            for hashes in (added, removed, f"({added} UNION ALL {removed})")
        )
        return (
            f"BEGIN IF TG_OP = 'INSERT' THEN {inserted} ELSIF TG_OP = 'DELETE' THEN {deleted} "
            f"ELSE {updated} END IF; RETURN NULL; END"
        )


def _hashable(column: str, sort: str) -> str:
    """PostgreSQL's own hashes leave out a decimal's sign, and fold the halves of 64 bits."""
    if sort == "bigint":
        return f"{column}, {column} >> 32"
    if sort.startswith(("time", "interval")) and not sort.endswith("[]"):
        return f"{column}, date_part('epoch', {column})"
    if sort.startswith("json") or (sort.startswith(("numeric", "bigint")) and sort.endswith("[]")):
        return f"{column}::text"
    return f"{column}, {column} < 0" if sort.startswith("numeric") else column


def _weight(key: str) -> str:
    return f'hash_record(ROW("{key}"))'


def _sums(hashes: str) -> str:
    sums = ", ".join(f"coalesce(sum({one}), 0)" for one in ("sign", "hash", "hash * weight"))
    return f"SELECT {sums} FROM {hashes} AS hashes"


def set_application_name(connection: BaseDatabaseWrapper, **_details: object) -> None:
    connection.connection.execute(f"SET application_name = '{APPLICATION}'")


@transaction.atomic
def suspend(tables: Collection[str] | None = None) -> None:
    """Stop checksums before a migration. All rows are subtracted, so only old mismatches remain."""
    for table in _checksummed_tables() if tables is None else tables:
        execute(f"DROP FUNCTION IF EXISTS {NOTE_IN}{table} CASCADE")
        execute(f"{NOTE} SELECT %s, -count, -total, -weighted FROM {SUM_OF}{table}()", table)
        execute(f"DROP FUNCTION {SUM_OF}{table}")


@transaction.atomic
def resume(wanted: Collection[ChecksummedTable]) -> None:
    """Restart checksums after a migration, adding the rows of each new or changed table."""
    if Checksum._meta.db_table not in connection.introspection.table_names():
        return
    present = _checksummed_tables()
    kept = {one.table for one in wanted if present.get(one.table) == one.sum_of()}
    suspend(present.keys() - kept)
    for one in wanted:
        if one.table not in kept:
            _install(one)
    compact()
    empty = Checksum.objects.filter(count=0, total=0, weighted=0)
    empty.exclude(source__in=[one.table for one in wanted]).delete()


def _install(one: ChecksummedTable) -> None:
    table = one.table
    triggers = "".join(
        f"CREATE TRIGGER qoima_checksum_{write} AFTER {write} ON {table} REFERENCING {rows} "
        f"WHEN ({IS_OURS}) EXECUTE FUNCTION {NOTE_IN}{table}();"
        for write, rows in TRANSITIONS.items()
    )
    execute(f"""
        CREATE FUNCTION {SUM_OF}{table}()
            RETURNS TABLE (count bigint, total numeric, weighted numeric)
            STABLE LANGUAGE plpgsql SET plpgsql.variable_conflict = use_column
            AS $${one.sum_of()}$$;
        CREATE FUNCTION {NOTE_IN}{table}() RETURNS trigger LANGUAGE plpgsql AS $${one.note_in()}$$;
        {triggers}
        {NOTE} SELECT '{table}', * FROM {SUM_OF}{table}();
    """)


def _checksummed_tables() -> dict[str, str]:
    """The checksummed tables, each with the source of the function that sums it."""
    found = execute(
        "SELECT proname, prosrc FROM pg_proc "
        "WHERE starts_with(proname, %s) AND pronamespace = current_schema()::regnamespace",
        SUM_OF,
    )
    return {name.removeprefix(SUM_OF): source for name, source in found}


def compact() -> None:
    """Merge each table's checksum rows into one."""
    execute(
        f"WITH gone AS (DELETE FROM core_checksum RETURNING *) {NOTE} {NOTED} FROM gone GROUP BY 1"
    )


def find_mismatches(keys: Mapping[str, str], most_bytes: int | None = None) -> list[str]:
    """Call within a snapshot. `keys` has each table's key, by which an edited row is named."""
    noted = {table: sums for table, *sums in execute(f"{NOTED} FROM core_checksum GROUP BY 1")}
    tables = list(_checksummed_tables())
    found = [
        f"The checksum of {table} is not being kept. Run `migrate`."
        for table in sorted(noted.keys() - tables)[:1]
    ]
    if most_bytes:
        tables = _no_larger(tables, most_bytes)
    each = " UNION ALL ".join(f"SELECT '{table}', * FROM {SUM_OF}{table}()" for table in tables)
    for table, *sums in sorted(execute(each)) if tables else ():
        excess = [int(a) - int(b) for a, b in zip(sums, noted.get(table, [0, 0, 0]), strict=True)]
        if any(excess):
            found.append(_describe_mismatch(table, keys[table], *excess))
    return found


def _no_larger(tables: list[str], most_bytes: int) -> list[str]:
    found = execute(
        """
        SELECT name FROM unnest(%s::text[]) AS name WHERE coalesce(
            (SELECT sum(pg_table_size(relid)) FROM pg_partition_tree(name::regclass)),
            pg_table_size(name::regclass)
        ) <= %s
        """,
        tables,
        most_bytes,
    )
    return [name for (name,) in found]


def _describe_mismatch(table: str, key: str, count: int, total: int, weighted: int) -> str:
    """If one row makes the whole difference, the ratio of the two sums is its weight."""
    if total and not weighted % total:
        if count == -1:
            return f"A row of {table} was deleted outside Qoima."
        query = f'SELECT "{key}" FROM {table} WHERE {_weight(key)} = %s LIMIT 1'
        for (name,) in execute(query, weighted // total):
            return f"Row {name} of {table} was {'made' if count else 'changed'} outside Qoima."
    return f"Rows of {table} were changed outside Qoima."
