"""Connections that outlive a request, or that a pooler shares."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
from django.core.exceptions import ImproperlyConfigured
from django.db import connection
from django.db.backends.postgresql.base import DatabaseWrapper

from core.database import execute
from tests.running import wait_for

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")


@contextmanager
def pooled(mode, round_robin=0):
    """In front of the tests' own database. Yields the settings that name it."""
    if not PGBOUNCER:
        pytest.skip("pgbouncer is not installed")
    connection.ensure_connection()
    info = connection.connection.info
    server = f"host={info.host} port={info.port} dbname={info.dbname} user={info.user}"
    server += f" password={info.password}" if info.password else ""
    owner = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder).chmod(0o711)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        Path(folder, "ini").write_text(
            f"[databases]\nbooks = {server}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = {mode}\n"
            f"server_round_robin = {round_robin}\n"
        )
        Path(folder, "ini").chmod(0o644)
        with subprocess.Popen([PGBOUNCER, "--quiet", f"{folder}/ini"], user=owner) as process:
            try:
                wait_for(
                    lambda: psycopg.connect(f"postgresql://127.0.0.1:{port}/books").close() is None
                )
                yield {"NAME": "books", "HOST": "127.0.0.1", "PORT": port, "OPTIONS": {}}
            finally:
                process.kill()


def connect(changes):
    other = DatabaseWrapper(connection.settings_dict | changes)
    try:
        return other.cursor().execute("SHOW synchronous_commit").fetchone()[0]
    finally:
        other.close()


@pytest.mark.parametrize(
    ("mode", "round_robin"), [("transaction", 0), ("transaction", 1), ("statement", 0)]
)
def test_a_pooler_that_shares_sessions_is_refused_every_time(db, mode, round_robin):
    with pooled(mode, round_robin) as pooler:
        for _time in range(3):
            with pytest.raises(ImproperlyConfigured, match="session mode"):
                connect(pooler)


def test_a_pooler_in_session_mode_will_do(db):
    with pooled("session") as pooler:
        assert connect(pooler)


def test_a_stricter_isolation_is_refused(db):
    options = {"options": "-c default_transaction_isolation=serializable"}
    with pytest.raises(ImproperlyConfigured, match="read committed"):
        connect({"OPTIONS": connection.settings_dict["OPTIONS"] | options})


def test_live_books_commit_durably_whatever_the_default(db, settings):
    settings.LIVE = True
    options = connection.settings_dict["OPTIONS"] | {"options": "-c synchronous_commit=off"}
    assert connect({"OPTIONS": options}) == "on"


def test_a_page_leaves_a_lasting_connection_waiting_for_the_standby(market, visit):
    before = execute("SHOW synchronous_commit")
    assert visit(market.person("auditor")).get("/admin/lists/notices/").status_code == 200
    assert execute("SHOW synchronous_commit") == before != [("local",)]
