"""Triggers with which PostgreSQL itself protects the records."""

import pgtrigger

from core.database import execute


def enter_operation() -> None:
    """Tell PostgreSQL that this transaction is an operation, and holds the writer's lock."""
    execute("SELECT set_config('qoima.operation', 'on', true)")


def append_only() -> list[pgtrigger.Trigger]:
    return [_refuse("append_only", pgtrigger.Update | pgtrigger.Delete | pgtrigger.Truncate)]


def never_deleted() -> list[pgtrigger.Trigger]:
    return [_refuse("never_deleted", pgtrigger.Delete | pgtrigger.Truncate)]


def after_insert(name: str, body: str) -> pgtrigger.Trigger:
    """Runs once for a statement, however many rows it brings. The body finds them in `added`."""
    return pgtrigger.Trigger(
        name=name,
        level=pgtrigger.Statement,
        when=pgtrigger.After,
        operation=pgtrigger.Insert,
        referencing=pgtrigger.Referencing(new="added"),
        func=body,
    )


def _refuse(name: str, operation: pgtrigger.Operation | pgtrigger.Operations) -> pgtrigger.Trigger:
    return pgtrigger.Trigger(
        name=name,
        level=pgtrigger.Statement,
        when=pgtrigger.Before,
        operation=operation,
        func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
    )
