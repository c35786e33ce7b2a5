"""Backups over TLS, against a server of the test's own, and how a failed one shows."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import psycopg
import pytest
from django.core.exceptions import ImproperlyConfigured
from django.core.management.base import CommandError
from django.db import DatabaseError, connection, connections, transaction

from core.calendar import Time
from core.database import execute
from depository.models import Notice
from hosting import backups, databases, pg_clients, restore_marker, scratch_databases, tasks
from operations.models import Step
from operations.monitoring import backup_status, health

SERVERS = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))


@pytest.fixture(scope="module")
def tls_server():
    """It admits only TLS with a client's certificate, whose key has a passphrase."""
    if not (SERVERS and shutil.which("openssl")):
        pytest.skip("Debian's postgresql and openssl are not installed")
    owner = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        folder, programs = Path(name), SERVERS[-1].parent

        def run(*command, user=owner):
            subprocess.run(command, cwd=folder, user=user, check=True, capture_output=True)

        def certify(stem, subject, *more, user):
            curve = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
            files = ["-keyout", f"{stem}.key", "-out", f"{stem}.crt"]
            run("openssl", "req", "-x509", *curve, *files, "-subj", subject, *more, user=user)

        if owner:
            shutil.chown(folder, owner)
        certify("server", "/CN=127.0.0.1", "-nodes", user=owner)
        certify("client", "/CN=qoima", "-passout", "pass:open sesame", user=None)
        (folder / "client.crt").chmod(0o644)
        run(programs / "initdb", "--no-sync", "-U", "qoima", "-E", "UTF8", "--no-locale", "data")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        (folder / "data/pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 cert\n")
        (folder / "data/postgresql.conf").write_text(
            f"listen_addresses='127.0.0.1'\nport={port}\nunix_socket_directories=''\nfsync=off\n"
            f"ssl=on\nssl_cert_file='{folder}/server.crt'\nssl_key_file='{folder}/server.key'\n"
            f"ssl_ca_file='{folder}/client.crt'\n"
        )
        run(programs / "pg_ctl", "start", "-D", "data", "-l", "log")
        try:
            yield (
                lambda database, mode: (
                    f"postgresql://qoima@127.0.0.1:{port}/{database}?sslmode={mode}"
                    f"&sslrootcert={folder}/server.crt&sslcert={folder}/client.crt"
                    f"&sslkey={folder}/client.key&sslpassword=open%20sesame&connect_timeout=20"
                )
            )
        finally:
            run(programs / "pg_ctl", "stop", "-D", "data", "--mode=immediate")


@pytest.fixture
def using(django_db_blocker, monkeypatch):
    @contextmanager
    def connected(url):
        connection.close()
        with monkeypatch.context() as patch, django_db_blocker.unblock():
            patch.setattr(connections["default"], "settings_dict", dict(connection.settings_dict))
            patch.setenv("DATABASE_URL", url)
            with databases.use_database(url):
                yield

    return connected


@pytest.mark.parametrize("mode", ["require", "verify-full"])
def test_a_backup_is_made_and_restored_over_tls(tls_server, using, tmp_path, mode):
    source, target = f"{mode[:6]}_source", f"{mode[:6]}_target"
    with psycopg.connect(tls_server("postgres", mode), autocommit=True) as server:
        for name in (source, target):
            server.execute(f"CREATE DATABASE {name}")
    with using(tls_server(source, mode)):
        connection.cursor().execute("CREATE TABLE held AS SELECT 1000 AS quantity")
        backups._dump(tmp_path / "tls.dump")
    with using(tls_server(target, mode)):
        backups.restore(tmp_path / "tls.dump")
        assert connection.cursor().execute("SELECT * FROM held").fetchall() == [(1000,)]


def test_a_restore_that_is_cut_off_bars_the_books_until_it_is_run_again(
    tls_server, using, tmp_path
):
    with psycopg.connect(tls_server("postgres", "require"), autocommit=True) as server:
        for name in ("whole", "halfway"):
            server.execute(f"CREATE DATABASE {name}")
    with using(tls_server("whole", "require")):
        backups._dump(other := tmp_path / "other.dump")
        connection.cursor().execute("CREATE TABLE held AS SELECT generate_series(1, 9999)")
        backups._dump(dump := tmp_path / "books.dump")
    (cut := tmp_path / "cut.dump").write_bytes(dump.read_bytes()[:-100])
    with using(tls_server("halfway", "require")):
        with pytest.raises(CommandError, match="pg_restore failed"):
            backups.restore(cut)
        assert not connection.introspection.table_names()
        backups.restore(dump)
        with pytest.raises(ImproperlyConfigured, match=r"restore of books\.dump has not finished"):
            restore_marker.require_none()
        with pytest.raises(CommandError, match=r"unfinished restore of books\.dump"):
            backups.restore(other)
        backups.restore(dump)
        restore_marker.remove()
        restore_marker.require_none()
        assert connection.cursor().execute("SELECT count(*) FROM held").fetchall() == [(9999,)]
        with pytest.raises(CommandError, match="not empty"):
            backups.restore(dump)


def test_a_database_that_is_not_qoimas_to_fill_is_explained(db):
    execute("SET LOCAL ROLE pg_read_all_data")
    with pytest.raises(DatabaseError) as failure, transaction.atomic():
        restore_marker.put("books.dump", "")
    execute("RESET ROLE")
    assert "must own the database" in databases.setup_hint(failure.value)
    assert databases.setup_hint(DatabaseError("Something else")) is None


def test_a_dump_of_something_else_is_refused_before_it_is_restored(tls_server, using, tmp_path):
    (tmp_path / "text.dump").write_text("Not a dump at all.")
    with using(tls_server("postgres", "require")):
        backups._dump(tmp_path / "other.dump")
        for name, why in {
            "other": "not a backup of Qoima",
            "text": "pg_restore failed",
            "absent": "not a file",
        }.items():
            with pytest.raises(CommandError, match=why):
                backups.require_compatible_dump(tmp_path / f"{name}.dump")


def test_a_scratch_database_goes_when_it_is_done_with_or_abandoned(tls_server):
    url = tls_server("postgres", "require")
    with psycopg.connect(url, autocommit=True) as server:

        def scratches():
            found = server.execute("SELECT datname FROM pg_database WHERE datname ~ 'scratch'")
            return {name for (name,) in found}

        abandoned, operators = "qoima_scratch_0123456789ab", "qoima_scratch_notes"
        for name in (abandoned, operators):
            server.execute(f"CREATE DATABASE {name}")
        with (
            scratch_databases.temporary_database(url) as first,
            scratch_databases.temporary_database(url),
        ):
            forgotten = psycopg.connect(first)
            assert len(scratches() - {operators}) == 2 and abandoned not in scratches()
        assert scratches() == {operators}
        forgotten.close()


def test_without_pg_dump_the_error_says_what_to_install(tls_server, using, tmp_path, monkeypatch):
    monkeypatch.setattr("hosting.server_programs.SYSTEM_FOLDERS", ())
    monkeypatch.setattr("hosting.conda_forge.installed", lambda: None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with (
        using(tls_server("postgres", "require")),
        pytest.raises(CommandError, match=r"No pg_dump.*postgresql-client-\d+"),
    ):
        backups._dump(tmp_path / "tls.dump")


def test_the_nearest_version_that_fits_the_server_is_chosen(tmp_path, monkeypatch, settings):
    programs = {version: tmp_path / str(version) / "pg_dump" for version in (18, 17, 14)}
    for version, program in programs.items():
        program.parent.mkdir()
        program.write_text(f"#!/bin/sh\necho 'pg_dump (PostgreSQL) {version}.1'\n")
        program.chmod(0o700)
    monkeypatch.setattr("hosting.server_programs.SYSTEM_FOLDERS", ())
    monkeypatch.setattr("hosting.conda_forge.installed", lambda: None)
    monkeypatch.setenv("PATH", ":".join(str(one.parent) for one in programs.values()))
    assert pg_clients.find_program("pg_dump", 17) == programs[17]
    for server in (15, 19):
        with pytest.raises(CommandError, match=f"postgresql-client-{server}"):
            pg_clients.find_program("pg_dump", server)
    settings.PG_BIN = programs[18].parent
    assert pg_clients.find_program("pg_dump", 17) == programs[18]


def test_an_overdue_or_failed_backup_shows_and_alerts_staff(
    real_market, client, settings, tmp_path, monkeypatch
):
    def shown():
        metrics = client.get("/metrics").text
        faults = [one for one in ("failed", "overdue") if f"qoima_backup_{one} 1.0" in metrics]
        ready = client.get("/health/ready")
        assert (ready.status_code, ready.json()["backup"]) == (200, not faults)
        return faults

    def alerts():
        tasks.watch_backups()
        return [str(one.text) for one in Notice.objects.order_by("pk") if "backup" in str(one.text)]

    monkeypatch.setattr(health, "_broker_answers", lambda: True)
    monkeypatch.setattr(health, "heartbeat_age", timedelta)
    settings.BACKUPS, settings.PG_BIN = tmp_path / "backups", tmp_path
    assert (shown(), alerts()) == ([], [])
    night = real_market.now - timedelta(hours=3)
    Step.objects.create(
        day=night.date() - timedelta(days=30),
        name=Time.TECHNOLOGY_FROM,
        rank=0,
        due_at=night,
        done_at=night,
    )
    assert (shown(), alerts()) == (["overdue"], ["The nightly backup is overdue."])
    tasks.nightly_backup()
    assert (shown(), len(alerts())) == (["failed", "overdue"], 1)
    backup_status.alert(real_market.now + timedelta(days=1))
    assert "The backup failed: QOIMA_PG_BIN" in alerts()[1]
    settings.PG_BIN = ""
    backups.back_up()
    assert (shown(), len(alerts())) == ([], 2)
