"""Triggers with which PostgreSQL refuses to rewrite records or change them outside an operation."""

import pgtrigger

from core.database import execute

IN_OPERATION = "current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on'"
ANY_WRITE = pgtrigger.Insert | pgtrigger.Update | pgtrigger.Delete | pgtrigger.Truncate
REFUSE_OUTSIDE_OPERATION = f"""
    IF NOT ({IN_OPERATION}) THEN
        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';
    END IF;
"""
REFUSE_REWRITE = "RAISE EXCEPTION 'Qoima refuses to rewrite its records';"


def enter_operation() -> None:
    """Tell PostgreSQL that this transaction is an operation, and holds the writer's lock."""
    execute("SELECT set_config('qoima.operation', 'on', true)")


def append_only() -> list[pgtrigger.Trigger]:
    rewrites = pgtrigger.Update | pgtrigger.Delete | pgtrigger.Truncate
    return [before("append_only", rewrites, REFUSE_REWRITE)]


def never_deleted() -> list[pgtrigger.Trigger]:
    return [before("never_deleted", pgtrigger.Delete | pgtrigger.Truncate, REFUSE_REWRITE)]


def only_in_operations() -> list[pgtrigger.Trigger]:
    return [before("only_in_operations", ANY_WRITE, f"{REFUSE_OUTSIDE_OPERATION} RETURN NULL;")]


def only_by_triggers(writes: pgtrigger.Operation | pgtrigger.Operations) -> pgtrigger.Trigger:
    body = f"IF pg_trigger_depth() < 2 THEN {REFUSE_REWRITE} END IF; RETURN NULL;"
    return before("kept_by_triggers", writes, body)


def immutable_columns(*columns: str) -> pgtrigger.Trigger:
    """Not even an operation may change these."""
    changed = " OR ".join(f"OLD.{column} IS DISTINCT FROM NEW.{column}" for column in columns)
    return pgtrigger.Trigger(
        name="frozen",
        when=pgtrigger.Before,
        operation=pgtrigger.Update,
        condition=pgtrigger.Condition(changed),
        func=REFUSE_REWRITE,
    )


def before(
    name: str, writes: pgtrigger.Operation | pgtrigger.Operations, body: str
) -> pgtrigger.Trigger:
    return pgtrigger.Trigger(
        name=name, level=pgtrigger.Statement, when=pgtrigger.Before, operation=writes, func=body
    )


def after_insert(name: str, body: str) -> pgtrigger.Trigger:
    """Runs once for a statement, however many rows it brings. The body finds them in `added`."""
    return _after(name, pgtrigger.Insert, pgtrigger.Referencing(new="added"), body)


def after_update(name: str, body: str) -> pgtrigger.Trigger:
    """The body finds the rows as they were in `removed`, and as they are in `added`."""
    return _after(name, pgtrigger.Update, pgtrigger.Referencing(old="removed", new="added"), body)


def after_delete(name: str, body: str) -> pgtrigger.Trigger:
    """The body finds the rows in `removed`."""
    return _after(name, pgtrigger.Delete, pgtrigger.Referencing(old="removed"), body)


def _after(
    name: str, write: pgtrigger.Operation, rows: pgtrigger.Referencing, body: str
) -> pgtrigger.Trigger:
    return pgtrigger.Trigger(
        name=name,
        level=pgtrigger.Statement,
        when=pgtrigger.After,
        operation=write,
        referencing=rows,
        func=body,
    )
