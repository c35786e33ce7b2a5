"""Temporary databases on an external PostgreSQL, for a replay, the tests or checking a backup."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import urlsplit

import psycopg
from django.core.exceptions import ImproperlyConfigured

PREFIX = "qoima_scratch_"
ABANDONED = f"""
    SELECT datname FROM pg_database
    WHERE datname ~ '^{PREFIX}[0-9a-f]{{12}}$' AND pg_get_userbyid(datdba) = current_user
    AND NOT EXISTS (
        SELECT FROM pg_stat_activity WHERE pg_database.datname IN (application_name, datname)
    )
"""


@contextmanager
def temporary_database(url: str) -> Iterator[str]:
    """Yields its URL. A connection that bears its name shows that it is still wanted."""
    name, parts = f"{PREFIX}{secrets.token_hex(6)}", urlsplit(url)
    with ExitStack() as stack:
        try:
            keeper = psycopg.connect(url, autocommit=True, application_name=name)
            stack.callback(keeper.close)
            for (abandoned,) in keeper.execute(ABANDONED).fetchall():
                _drop(url, abandoned)
            keeper.execute(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING 'UTF8'")
        except psycopg.Error as error:
            raise ImproperlyConfigured(f"No scratch database at DATABASE_URL: {error}") from None
        stack.callback(_drop, url, name)
        yield f"{parts.scheme}://{parts.netloc}/{name}?{parts.query}"


def _drop(url: str, name: str) -> None:
    """If this fails, the next command finds it abandoned.

    FORCE would want the right to end autovacuum's process, which a plain DROP ends by itself.
    """
    with suppress(psycopg.Error), psycopg.connect(url, autocommit=True) as server:
        server.execute(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
            "WHERE datname = %s AND usename = current_user",
            [name],
        )
        server.execute(f"DROP DATABASE IF EXISTS {name}")
