"""Mark a database while a backup is being restored, so that nothing uses it half restored."""

from django.core.exceptions import ImproperlyConfigured
from django.db import transaction

from core.database import execute

TABLE = "qoima_unfinished_restore"


def put(name: str, digest: str) -> None:
    with transaction.atomic():
        execute(f"CREATE TABLE IF NOT EXISTS {TABLE} (name text, digest text)")
        execute(f"DELETE FROM {TABLE}")
        execute(f"INSERT INTO {TABLE} VALUES (%s, %s)", name, digest)


def read() -> tuple[str, str] | None:
    """The name and digest of the dump whose restore has not finished."""
    if not execute("SELECT to_regclass(%s)", TABLE)[0][0]:
        return None
    return next(iter(execute(f"SELECT name, digest FROM {TABLE}")), None)


def remove() -> None:
    execute(f"DROP TABLE {TABLE}")


def require_none() -> None:
    if mark := read():
        raise ImproperlyConfigured(
            f"The restore of {mark[0]} has not finished. Run `restore` again with that file."
        )
