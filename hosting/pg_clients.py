"""Find and run pg_dump and pg_restore, with Django's own connection settings."""

import os
import subprocess
from pathlib import Path
from tempfile import NamedTemporaryFile

from django.conf import settings
from django.core.management.base import CommandError
from django.db import connection
from psycopg import pq
from psycopg.conninfo import make_conninfo

from hosting import server_programs

# From this version on, the programs send a setting that earlier servers refuse.
NEW_DIALECT = 17


def run(name: str, *arguments: str) -> None:
    program, info = find_program(name, _server_version()), connection.connection.info
    options = _options()
    # Secrets stay off the command line, which the process list shows.
    options.pop("password", None)
    environment = os.environ | {"PGPASSWORD": info.password or ""}
    with NamedTemporaryFile("w") as services:
        if passphrase := options.pop("sslpassword", None):  # It has no environment variable.
            if "service" in options or "PGSERVICE" in environment:
                raise CommandError("Move sslpassword from DATABASE_URL to the service's file.")
            services.write(f"[qoima]\nsslpassword={passphrase}\n")
            services.flush()
            options["service"], environment["PGSERVICEFILE"] = "qoima", services.name
        target = f"--dbname={make_conninfo('', **options)}"
        command = [str(program), "--no-password", target, *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise CommandError(f"{name} failed: {done.stderr.strip()}")


def read_table(file: Path, table: str) -> str:
    """A table in a dump: a line that names its columns, then its rows. Empty if there is none."""
    version = _server_version()
    program = find_program("pg_restore", version)
    command = [str(program), "--data-only", f"--table={table}", "--file=-", str(file.resolve())]
    done = subprocess.run(command, capture_output=True, text=True)
    if "unsupported version" in done.stderr:
        raise CommandError(
            f"{file.name} is from a later PostgreSQL than this server's {version}. "
            "Restore it on a server of the version that made it."
        )
    if done.returncode:
        raise CommandError(f"pg_restore failed: {done.stderr.strip()}")
    return done.stdout.partition("\nCOPY ")[2].partition("\n\\.")[0]


def find_program(name: str, server_version: int) -> Path:
    """The installed program that is nearest to the server's version."""
    versions = {
        folder / name: server_programs.version(folder / name)
        for folder in server_programs.folders()
    }
    if fitting := [path for path, found in versions.items() if _fits(found, server_version)]:
        return min(fitting, key=versions.__getitem__)
    if settings.PG_BIN:
        lack = f"QOIMA_PG_BIN ({settings.PG_BIN}) has no {name} for PostgreSQL {server_version}."
    else:
        lack = f"No {name} was found for PostgreSQL {server_version}."
    raise CommandError(f"{lack} {_advice(server_version)}")


def _server_version() -> int:
    connection.ensure_connection()
    return connection.connection.info.server_version // 10_000


def _options() -> dict[str, str]:
    """Those asked for. The live connection's include defaults that an older libpq lacks."""
    known = {option.keyword.decode() for option in pq.Conninfo.get_defaults()}
    asked = connection.get_connection_params()
    return {name: str(value) for name, value in asked.items() if name in known}


def _fits(version: int, server_version: int) -> bool:
    return version >= server_version and not server_version < NEW_DIALECT <= version


def _advice(version: int) -> str:
    where = (
        f"name their folder in QOIMA_PG_BIN, which is now {settings.PG_BIN}, or unset it"
        if settings.PG_BIN
        else "put them on PATH or name their folder in QOIMA_PG_BIN"
    )
    return (
        f"Install PostgreSQL's client programs of version {version} (on Debian, "
        f"postgresql-client-{version}), and {where}."
    )
