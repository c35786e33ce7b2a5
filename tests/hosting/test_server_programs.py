"""Which PostgreSQL and which broker the embedded servers run."""

import shutil
import subprocess
import tempfile
from contextlib import nullcontext
from pathlib import Path

import psycopg
import pytest
from django.core.exceptions import ImproperlyConfigured

from hosting import backups, conda_forge, databases, server_programs
from hosting.postgres import Cluster


@pytest.fixture
def folder():
    """One that the server's own user can enter."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        Path(name).chmod(0o711)
        yield Path(name)


class Machine:
    """It has only Python. A download is counted, and fetches nothing."""

    def __init__(self, folder):
        self.bin, self.prefix = folder / "bin", folder / "servers"
        self.bin.mkdir()
        self.bin.chmod(0o755)
        self.is_online, self.downloads = True, 0

    def install(self, *names, says=""):
        for name in names:
            (self.bin / name).write_text(f"#!/bin/sh\necho '{says}'\n")
            (self.bin / name).chmod(0o755)

    def install_postgres(self, version):
        self.install(*server_programs.SERVER_PROGRAMS, says=f"postgres (PostgreSQL) {version}.1")

    def download(self):
        self.downloads += 1
        self.prefix.mkdir(exist_ok=True)
        return subprocess.CompletedProcess([], 0 if self.is_online else 1)


@pytest.fixture
def machine(folder, monkeypatch):
    machine, run = Machine(folder), subprocess.run
    monkeypatch.setattr(server_programs, "SYSTEM_FOLDERS", ())
    monkeypatch.setattr(conda_forge, "prefix", lambda: machine.prefix)
    monkeypatch.setattr(
        subprocess,
        "run",
        lambda command, **options: (
            machine.download() if conda_forge.__name__ in command else run(command, **options)
        ),
    )
    monkeypatch.setenv("PATH", str(machine.bin))
    monkeypatch.delenv("REDIS_URL", raising=False)
    return machine


def with_data(folder, version):
    (folder / "postgres/data").mkdir(parents=True)
    (folder / "postgres/data/PG_VERSION").write_text(f"{version}\n")
    return Cluster(folder)


def test_installed_servers_are_preferred(machine, folder):
    machine.install_postgres(18)
    machine.install("redis-server")
    assert Cluster(folder).binaries == machine.bin
    assert server_programs.broker_program() == str(machine.bin / "redis-server")
    assert machine.downloads == 0


def test_conda_forges_builds_are_downloaded_once(machine, folder):
    machine.install_postgres(15)
    assert Cluster(folder).binaries == machine.prefix / "bin"
    assert server_programs.broker_program() == str(machine.prefix / "bin/valkey-server")
    assert machine.downloads == 1


def test_a_named_folder_runs_new_data_so_that_its_programs_can_back_it_up(machine, settings):
    machine.install_postgres(15)
    settings.PG_BIN = str(machine.bin)
    assert (server_programs.server_for_new_data(), machine.downloads) == (machine.bin, 0)


def test_offline_a_new_folder_uses_an_older_installed_version(machine, folder):
    machine.is_online = False
    machine.install_postgres(15)
    assert Cluster(folder).binaries == machine.bin
    assert not conda_forge.installed()


def test_offline_the_error_says_what_to_install(machine):
    machine.is_online = False
    machine.install_postgres(14)
    with pytest.raises(ImproperlyConfigured, match="Install PostgreSQL 15 or later"):
        server_programs.server_for_new_data()
    with pytest.raises(ImproperlyConfigured, match="Install Valkey or Redis"):
        server_programs.broker_program()


def test_existing_data_keeps_its_major_version(machine, folder):
    machine.install_postgres(15)
    assert with_data(folder, 15).binaries == machine.bin
    assert machine.downloads == 0


@pytest.mark.parametrize("version", [16, 18])
def test_existing_data_is_never_opened_by_another_version(machine, folder, version):
    machine.is_online = False
    machine.install_postgres(15)
    with pytest.raises(ImproperlyConfigured, match=f"needs PostgreSQL {version}"):
        with_data(folder, version).ensure_started()


def test_nothing_is_downloaded_when_both_servers_are_named(machine, monkeypatch):
    monkeypatch.setenv("DATABASE_URL", "postgresql:///qoima")
    monkeypatch.setenv("REDIS_URL", "redis+socket:///broker")
    with pytest.raises(ImproperlyConfigured, match="Nothing is downloaded"):
        server_programs.server_for_new_data()
    assert machine.downloads == 0


def test_a_backup_is_verified_with_the_downloaded_programs(db, machine, folder, monkeypatch):
    (programs := conda_forge.ensure_installed()).symlink_to(machine.bin)
    machine.install("pg_restore")
    (dump := folder / "nightly.dump").touch()
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setattr(databases, "scratch_database", lambda embedded: nullcontext("postgresql:"))

    def restore(command, env, **options):
        found = shutil.which("pg_restore", path=env["PATH"])
        return subprocess.CompletedProcess(command, 0, stdout=str(found))

    monkeypatch.setattr(subprocess, "run", restore)
    assert backups.verify(dump) == str(programs / "pg_restore")


@pytest.mark.slow
@pytest.mark.parametrize("choose", [min, max])
def test_each_version_knows_the_capitals_of_kazakh_letters(folder, choose):
    server_programs.server_for_new_data()
    servers = server_programs.installed_servers()
    cluster = Cluster(folder, throwaway=True)
    cluster.binaries = servers[choose(v for v in servers if v >= server_programs.OLDEST_VERSION)]
    with cluster.running() as url, psycopg.connect(url) as database:
        assert database.execute("SELECT upper('қойма'), 'Z' < 'a'").fetchall() == [("ҚОЙМА", True)]
