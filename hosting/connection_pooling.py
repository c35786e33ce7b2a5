"""Refuse database connections that would break locking, such as through a transaction pooler.

Advisory locks and settings belong to a PostgreSQL session, so each connection needs its own.
"""

import psycopg
from django.core.exceptions import ImproperlyConfigured
from django.db.backends.postgresql.base import DatabaseWrapper

POOLER_ERROR = (
    "DATABASE_URL names a pooler that lends one session to several clients, such as PgBouncer in "
    "transaction mode. Two workers would then do one job. Name PostgreSQL itself, or use "
    "session mode."
)
ISOLATION_ERROR = (
    "default_transaction_isolation must be 'read committed', or a write that has waited for its "
    "turn would not see the one before it."
)
AUTOCOMMIT_ERROR = "Take atomic_requests and autocommit out of DATABASE_URL."
# On a busy pooler, one round could miss by chance.
ROUNDS = 10

_checked_servers: set[str] = set()


def require_own_session(connection: DatabaseWrapper, **_signal: object) -> None:
    """At a process's first connection, since a service may start while the database is away."""
    if (server := connection.connection.info.dsn) in _checked_servers:
        return
    try:
        with connection.wrap_database_errors:
            if fault := _fault_of(connection):
                raise ImproperlyConfigured(fault)
    except BaseException:
        connection.close()  # Or the next query would use it.
        raise
    _checked_servers.add(server)


def _fault_of(connection: DatabaseWrapper) -> str | None:
    ours, options = connection.connection, connection.settings_dict
    if options["ATOMIC_REQUESTS"] or not options["AUTOCOMMIT"]:
        return AUTOCOMMIT_ERROR
    if _ask(ours, "SHOW default_transaction_isolation") != "read committed":
        return ISOLATION_ERROR
    # A pooler greets its clients with a process number of its own making.
    if (backend := _backend_of(ours)) == ours.info.backend_pid:
        return None
    with psycopg.connect(**connection.get_connection_params(), autocommit=True) as other:
        for _round in range(ROUNDS):
            if _backend_of(other) == backend or _backend_of(ours) != backend:
                return POOLER_ERROR
    return None


def _backend_of(client: psycopg.Connection) -> object:
    return _ask(client, "SELECT pg_backend_pid()")


def _ask(client: psycopg.Connection, query: str) -> object:
    [(answer,)] = client.execute(query).fetchall()
    return answer
