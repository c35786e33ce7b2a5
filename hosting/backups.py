"""Backups. Attachments are in the database, so one dump holds everything, as of one instant."""

from datetime import UTC, datetime
from pathlib import Path

from django.conf import settings
from django.core.management.base import CommandError
from django.db import connection

from core import site
from core.clock import wall_clock
from hosting import clients
from operations import backup_watch

NIGHTLY = "nightly-*.dump"


def back_up(file: Path | None = None) -> Path:
    file = file or Path(settings.BACKUPS) / f"manual-{wall_clock():%Y-%m-%d-%H%M%S}.dump"
    if file.exists():
        raise CommandError(f"{file} exists already. Name another file.")
    try:
        _dump(file)
    except (CommandError, OSError) as error:
        backup_watch.note_failure(str(error))
        raise CommandError(str(error)) from error
    backup_watch.note_success(site.now())
    return file


def _dump(file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    unfinished = file.with_name(f"{file.name}.part")
    unfinished.touch(0o600)
    try:
        clients.run("pg_dump", "--format=custom", f"--file={unfinished}")
        unfinished.rename(file)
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
    clients.run(
        "pg_restore", "--single-transaction", "--no-owner", "--no-privileges", str(file.resolve())
    )


def keep_nightly(name: str) -> None:
    folder = Path(settings.BACKUPS)
    if not (file := folder / NIGHTLY.replace("*", name)).exists():
        back_up(file)
        for outdated in sorted(folder.glob(NIGHTLY))[: -settings.BACKUPS_KEPT]:
            outdated.unlink()
    else:  # A restored database knows nothing of its own dump.
        backup_watch.note_earlier(datetime.fromtimestamp(file.stat().st_mtime, UTC))
