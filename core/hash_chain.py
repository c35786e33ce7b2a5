"""The history: a hash chain of the changes to rows that confer rights, and of the audit trail.

Triggers write a `ChainLink` for each statement. Only an operation, which holds the writer's lock,
adds to the chain. A sign-in or a refusal does not wait for that lock: its link stays unnumbered
until the next operation adds it to the chain.
"""

from dataclasses import dataclass

import pgtrigger

from core.guards import (
    IN_OPERATION,
    REFUSE_OUTSIDE_OPERATION,
    after_delete,
    after_insert,
    after_update,
    only_in_operations,
)

CHANGES_PER_LINK = 1000
# A dry run is rolled back, and holds no lock, so it must take no place in the chain.
IN_DRY_RUN = "current_setting('qoima.dry_run', true) = 'on'"

CHAINED_TABLES: dict[str, "Chained"] = {}


def link_hash(previous: str, number: str, link: str) -> str:
    content = f"concat_ws(' ', {previous}, {number}, {link}.source, {link}.changes)"
    return f"encode(sha256(convert_to({content}, 'UTF8')), 'hex')"


def link_seals() -> pgtrigger.Trigger:
    """EXECUTE plans afresh: a plan kept from when the table was small would scan all of it."""
    return pgtrigger.Trigger(
        name="link_seals",
        when=pgtrigger.Before,
        operation=pgtrigger.Insert,
        declare=[("loose", "record"), ("last_number", "bigint"), ("last_hash", "text")],
        func=f"""
            IF pg_trigger_depth() < 2 THEN {REFUSE_OUTSIDE_OPERATION} END IF;
            IF {IN_DRY_RUN} THEN RETURN NULL; END IF;
            IF NOT ({IN_OPERATION}) THEN RETURN NEW; END IF;
            EXECUTE 'SELECT number, hash FROM core_seal
                WHERE number IS NOT NULL ORDER BY number DESC LIMIT 1' INTO last_number, last_hash;
            last_number := coalesce(last_number, 0);
            FOR loose IN EXECUTE 'SELECT * FROM core_seal WHERE number IS NULL' LOOP
                last_number := last_number + 1;
                last_hash := {link_hash("last_hash", "last_number", "loose")};
                EXECUTE 'UPDATE core_seal SET number = $1, hash = $2 WHERE id = $3'
                    USING last_number, last_hash, loose.id;
            END LOOP;
            NEW.number := last_number + 1;
            NEW.hash := {link_hash("last_hash", "NEW.number", "NEW")};
            RETURN NEW;
        """,
    )


@dataclass(frozen=True)
class Chained:
    """The columns of a table that the hash chain covers.

    A change needs a migration that rehashes.
    """

    table: str
    # What the audit calls a row.
    noun: str
    # SQL for the text that names a row.
    key: str
    columns: tuple[str, ...]
    # Keep only a digest of the columns, where they are long.
    digested: bool = False

    def __post_init__(self) -> None:
        CHAINED_TABLES[self.table] = self

    def states(self, rows: str) -> str:
        """SQL for the `key` and `state` of each of these rows."""
        if self.digested:
            text = f"jsonb_build_array({', '.join(self.columns)})::text"
            state = f"to_jsonb(encode(sha256(convert_to({text}, 'UTF8')), 'base64'))"
        else:
            pairs = ", ".join(f"'{column}', {column}" for column in self.columns)
            state = f"jsonb_build_object({pairs})"
        return f'SELECT ({self.key})::text COLLATE "C" AS key, {state} AS state FROM {rows}'

    def seal_new(self, rows: str) -> str:
        return self._seal(f"SELECT key, NULL, state FROM ({self.states(rows)}) AS new_rows")

    def inserts(self, only_if: str = "true") -> pgtrigger.Trigger:
        body = f"IF {only_if} THEN {self.seal_new('added')} END IF; RETURN NULL;"
        return after_insert("seal_new", body)

    def updates(self) -> pgtrigger.Trigger:
        """Other columns, such as a password, stay free to change outside an operation."""
        changes = f"""
            SELECT key, was.state, now.state FROM ({self.states("removed")}) AS was
            FULL JOIN ({self.states("added")}) AS now USING (key)
            WHERE was.state IS DISTINCT FROM now.state
        """
        body = f"{self._seal(changes)} IF FOUND THEN {REFUSE_OUTSIDE_OPERATION} END IF;"
        return after_update("seal_changed", f"{body} RETURN NULL;")

    def deletes(self) -> pgtrigger.Trigger:
        """For a table whose rows may go. In any other, a missing row fails the audit."""
        changes = f"SELECT key, state, NULL FROM ({self.states('removed')}) AS old_rows"
        return after_delete("seal_deleted", f"{self._seal(changes)} RETURN NULL;")

    def triggers(self) -> list[pgtrigger.Trigger]:
        return [*only_in_operations(), self.inserts(), self.updates()]

    def _seal(self, changes: str) -> str:
        return f"""
            INSERT INTO core_seal (source, changes)
            SELECT '{self.table}', jsonb_agg(jsonb_build_array(key, was, now)) FROM (
                SELECT *, row_number() OVER () AS place FROM ({changes}) AS changed (key, was, now)
            ) AS numbered GROUP BY place / {CHANGES_PER_LINK};
        """
