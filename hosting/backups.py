"""Backups. Attachments are in the database, so one dump holds everything, as of one instant."""

import os
import subprocess
from pathlib import Path

from django.conf import settings
from django.core.management.base import CommandError
from django.db import connection
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from core.clock import wall_clock
from hosting import postgres

NIGHTLY = "nightly-*.dump"


def back_up(file: Path | None = None) -> Path:
    file = file or Path(settings.BACKUPS) / f"manual-{wall_clock():%Y-%m-%d-%H%M%S}.dump"
    if file.exists():
        raise CommandError(f"{file} exists already. Name another file.")
    file.parent.mkdir(parents=True, exist_ok=True)
    unfinished = file.with_name(f"{file.name}.part")
    unfinished.touch(0o600)
    try:
        _run("pg_dump", "--format=custom", f"--file={unfinished}")
        return unfinished.rename(file)
    finally:
        unfinished.unlink(missing_ok=True)


def restore(file: Path) -> None:
    if not file.is_file():
        raise CommandError(f"{file} is not a file.")
    if connection.introspection.table_names():
        raise CommandError(
            "This database is not empty, and a restore never overwrites one. "
            "Set QOIMA_HOME to a new folder, or DATABASE_URL to an empty database."
        )
    _run("pg_restore", "--single-transaction", "--no-owner", "--no-privileges", str(file.resolve()))


def keep_nightly(name: str) -> None:
    folder = Path(settings.BACKUPS)
    if not (file := folder / NIGHTLY.replace("*", name)).exists():
        back_up(file)
        for outdated in sorted(folder.glob(NIGHTLY))[: -settings.BACKUPS_KEPT]:
            outdated.unlink()


def _run(name: str, *arguments: str) -> None:
    connection.ensure_connection()
    info = connection.connection.info
    parameters = conninfo_to_dict(info.dsn)
    # In the environment, where the process list does not show it.
    environment = os.environ | {"PGPASSWORD": info.password or ""}
    wanted = {
        key: parameters[key]
        for key in ("host", "port", "user", "dbname", "sslmode")
        if key in parameters
    }
    program = postgres.client(name, info.server_version // 10_000)
    command = [str(program), f"--dbname={make_conninfo('', **wanted)}", *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise CommandError(f"{name} failed: {done.stderr.strip()}")
