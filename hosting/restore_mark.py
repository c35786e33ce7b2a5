"""A restore is several transactions. Until the last, a table marks the books as not to be used."""

from django.core.exceptions import ImproperlyConfigured
from django.db import connection, transaction

TABLE = "qoima_unfinished_restore"


def put(name: str, digest: str) -> None:
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute(f"CREATE TABLE IF NOT EXISTS {TABLE} (name text, digest text)")
        cursor.execute(f"DELETE FROM {TABLE}")
        cursor.execute(f"INSERT INTO {TABLE} VALUES (%s, %s)", [name, digest])


def read() -> tuple[str, str] | None:
    """The name and digest of the dump whose restore has not finished."""
    with connection.cursor() as cursor:
        if not cursor.execute("SELECT to_regclass(%s)", [TABLE]).fetchone()[0]:
            return None
        return cursor.execute(f"SELECT name, digest FROM {TABLE}").fetchone()


def remove() -> None:
    with connection.cursor() as cursor:
        cursor.execute(f"DROP TABLE {TABLE}")


def require_none() -> None:
    if mark := read():
        raise ImproperlyConfigured(
            f"The restore of {mark[0]} has not finished. Run `restore` again with that file."
        )
