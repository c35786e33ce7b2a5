"""Choose the PostgreSQL and Valkey programs to run: installed ones, or else conda-forge's."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

from hosting import conda_forge, home

# Of a new embedded cluster. Any build of one major version opens the same data.
PREFERRED_VERSION, OLDEST_VERSION = conda_forge.POSTGRES_VERSION, 15
# Where Debian's and Red Hat's packages put each version.
SYSTEM_FOLDERS = ("usr/lib/postgresql/*/bin", "usr/pgsql-*/bin")
SERVER_PROGRAMS = ("postgres", "initdb", "pg_ctl")


def folders() -> list[Path]:
    """Where PostgreSQL's programs may be, the most preferred first."""
    if settings.PG_BIN:
        return [Path(settings.PG_BIN)]
    system = [folder for pattern in SYSTEM_FOLDERS for folder in Path("/").glob(pattern)]
    return [*system, *map(Path, os.get_exec_path()), *filter(None, [conda_forge.installed()])]


def version(program: Path) -> int:
    """Its major version, or 0 if it does not run."""
    with suppress(OSError):
        said = subprocess.run([program, "--version"], capture_output=True, text=True).stdout
        if found := re.search(r"\(PostgreSQL\) (\d+)", said):
            return int(found[1])
    return 0


def installed_servers() -> dict[int, Path]:
    """The folder of each major version."""
    return {
        version(folder / "postgres"): folder.resolve()
        for folder in reversed(folders())
        if all(shutil.which(name, path=folder) for name in SERVER_PROGRAMS)
        and home.server_can_enter((folder / "postgres").resolve())
    }


def server_for_existing_data(data_version: int) -> Path:
    """Only the major version that made a cluster can open it."""
    if folder := installed_servers().get(data_version):
        return folder
    lack = f"This data folder needs PostgreSQL {data_version}."
    if data_version == conda_forge.POSTGRES_VERSION:
        try:
            return conda_forge.ensure_installed()
        except conda_forge.Unavailable as cause:
            lack = f"{lack} {cause}"
    raise ImproperlyConfigured(
        f"{lack} Install it (on Debian, postgresql-{data_version}), "
        "or name the folder of its programs in QOIMA_PG_BIN."
    )


def server_for_new_data() -> Path:
    installed = installed_servers()
    if folder := installed.get(PREFERRED_VERSION):
        return folder
    newest = max(installed, default=0)
    if settings.PG_BIN and newest >= OLDEST_VERSION:  # Its pg_dump could not read a later server.
        return installed[newest]
    try:
        return conda_forge.ensure_installed()
    except conda_forge.Unavailable as cause:
        if newest < OLDEST_VERSION:
            raise ImproperlyConfigured(
                f"{cause} Install PostgreSQL {OLDEST_VERSION} or later (on Debian, postgresql), "
                "or name the folder of its programs in QOIMA_PG_BIN."
            ) from None
        print(f"{cause} Using the installed PostgreSQL {newest}.", file=sys.stderr)
        return installed[newest]


def broker_program() -> str:
    if installed := shutil.which("valkey-server") or shutil.which("redis-server"):
        return installed
    try:
        return str(conda_forge.ensure_installed() / "valkey-server")
    except conda_forge.Unavailable as cause:
        raise ImproperlyConfigured(
            f"{cause} Install Valkey or Redis (on Debian, redis-server), or set REDIS_URL."
        ) from None
