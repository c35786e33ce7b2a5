"""Verifies the hash chain, and compares the chained tables with the changes that it records."""

import json

from core.database import execute
from core.hash_chain import Chained, link_hash

FIRST_BROKEN_LINK = f"""
    SELECT place, number = place FROM (
        SELECT *, %s + row_number() OVER chain AS place, lag(hash, 1, %s) OVER chain AS previous
        FROM core_seal WHERE number > %s WINDOW chain AS (ORDER BY number)
    ) AS link
    WHERE number <> place OR hash IS DISTINCT FROM {link_hash("previous", "number", "link")}
    ORDER BY place LIMIT 1
"""
# Each change must start from the state that the one before left, and so must the row as it is now.
# A later operation therefore cannot hide a change that bypassed the hash chain.
FIRST_UNRECORDED_CHANGE = """
    WITH recorded AS (
        SELECT (change ->> 0) COLLATE "C" AS key, number, change -> 1 AS was, change -> 2 AS now
        FROM core_seal, jsonb_array_elements(changes) AS change WHERE source = %s
    ), steps AS (
        SELECT key, nullif(now, 'null') AS left_as, nullif(was, 'null') AS found_as,
            lead(was) OVER life AS next_found_as, row_number() OVER life AS place
        FROM recorded WINDOW life AS (PARTITION BY key ORDER BY number)
    )
    SELECT key, recorded::text, found::text FROM (
        SELECT key, NULL, found_as FROM steps WHERE place = 1
        UNION ALL SELECT key, left_as, nullif(next_found_as, 'null') FROM steps
        WHERE next_found_as IS NOT NULL
        UNION ALL SELECT key, left_as, state FROM ({states}) AS rows
        FULL JOIN (SELECT * FROM steps WHERE next_found_as IS NULL) AS latest USING (key)
    ) AS pairs (key, recorded, found)
    WHERE recorded IS DISTINCT FROM found ORDER BY key LIMIT 1
"""
CHANGES_AFTER = """
    SELECT (change ->> 0) COLLATE "C" AS key,
        nullif(change -> 1, 'null') AS was, nullif(change -> 2, 'null') AS now
    FROM core_seal, jsonb_array_elements(changes) AS change WHERE source = %s AND number > %s
"""


def first_broken_link(after: int = 0, its_hash: str | None = None) -> str | None:
    for place, is_there in execute(FIRST_BROKEN_LINK, after, its_hash, after):
        fault = "does not match its hash" if is_there else "is missing"
        return f"Link {place} of the history {fault}."
    return None


def first_unrecorded_change(chained: Chained) -> str | None:
    query = FIRST_UNRECORDED_CHANGE.format(states=chained.states(chained.table))
    for key, recorded, found in execute(query, chained.table):
        name = f"{chained.noun} {key}"
        if recorded is None:
            return f"{name} was made outside an operation: the history does not have it."
        if found is None:
            return f"{name} is in the history, but has been deleted."
        if chained.digested:
            return f"{name} was changed outside an operation."
        was, now = json.loads(recorded), json.loads(found)
        differences = "; ".join(
            f"{column} is {now.get(column)}, not {was.get(column)}"
            for column in chained.columns
            if was.get(column) != now.get(column)
        )
        return f"{name} was changed outside an operation: {differences}."
    return None


def sum_of_states(chained: Chained, rows: str) -> int:
    """A checksum of these rows as they are."""
    return int(execute(f"SELECT {_total('state')} FROM ({chained.states(rows)}) AS states")[0][0])


def sum_of_changes(chained: Chained, rows: str, after: int) -> int:
    """What changes to these rows and all new rows have added to the checksum, by the hash chain."""
    theirs = f"was IS NULL OR key IN (SELECT key FROM ({chained.states(rows)}) AS states)"
    [(checksum,)] = execute(
        f"SELECT {_total('now')} - {_total('was')} FROM ({CHANGES_AFTER}) AS changes "
        f"WHERE {'true' if rows == chained.table else theirs}",
        chained.table,
        after,
    )
    return int(checksum)


def _total(state: str) -> str:
    return f"coalesce(sum(jsonb_hash_extended({state}, hashtext(key))), 0)"


def has_rows_added_after(chained: Chained, link: int) -> bool:
    """For a table that is only added to, and whose key is a number."""
    row = chained.states(f"{chained.table} WHERE {chained.key} = changes.key::bigint")
    return not execute(
        f"""
        SELECT 1 FROM ({CHANGES_AFTER}) AS changes
        WHERE now IS DISTINCT FROM (SELECT state FROM ({row}) AS found) LIMIT 1
        """,
        chained.table,
        link,
    )
