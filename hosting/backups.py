"""Back up the database with pg_dump, restore a backup, and verify one by restoring a copy.

Uploaded and generated files are in the database, so one dump holds everything, as of one instant.
"""

import hashlib
import os
import subprocess
import sys
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.core.management.base import CommandError
from django.db import connection

from core import site, standby
from core.clock import wall_clock
from core.database import execute, has_tables
from core.models import Site
from depository.users import second_factors
from hosting import databases, home, pg_clients, restore_marker, server_programs
from operations.monitoring import backup_status, secret_keys

NIGHTLY = "nightly-*.dump"
# The name of a failed sign-in may be a password that was typed in the wrong box.
EXCLUDED_TABLES = ("django_session", "axes_accessattempt*")


def back_up(file: Path | None = None) -> Path:
    file = file or Path(settings.BACKUPS) / f"manual-{wall_clock():%Y-%m-%d-%H%M%S}.dump"
    if file.exists():
        raise CommandError(f"{file} exists already. Name another file.")
    if not has_tables():
        raise CommandError("This database holds no books.")
    if execute("SELECT pg_is_in_recovery()")[0][0]:  # It could not record the backup.
        raise CommandError(databases.READ_ONLY)
    secret_keys.record_fingerprint(secret_keys.SECRET)
    second_factors.reencrypt_seeds()
    try:
        _dump(file)
    except (CommandError, OSError) as error:
        cause = f"{file} cannot be written. {error}" if isinstance(error, OSError) else str(error)
        backup_status.record_failure(cause)
        raise CommandError(cause) from error
    backup_status.record_success(site.now())
    return file


def _dump(file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    unfinished = file.with_name(f"{file.name}.part")
    unfinished.touch(0o600)
    try:
        left_out = (f"--exclude-table-data={table}" for table in EXCLUDED_TABLES)
        pg_clients.run("pg_dump", "--format=custom", *left_out, f"--file={unfinished}")
        unfinished.rename(file)
    finally:
        unfinished.unlink(missing_ok=True)


def require_compatible_dump(file: Path) -> None:
    """Before anything is restored, so that a wrong file leaves the database empty."""
    if not file.is_file():
        raise CommandError(f"{file} is not a file.")
    if not (table := pg_clients.read_table(file, Site._meta.db_table)):
        raise CommandError(f"{file.name} is not a backup of Qoima.")
    if not (site_rows := table.splitlines()[1:]):  # Not yet marked as live or as a demo.
        return
    _number, is_demo, *_others = site_rows[0].split("\t")
    if is_demo == "t" and not settings.DEMO:
        raise CommandError(f"{file.name} holds a demo, which never becomes live data. Add --demo.")
    if is_demo == "f" and settings.DEMO:
        raise CommandError(f"{file.name} holds live data, which no demo may use. Leave out --demo.")


def restore(file: Path) -> None:
    """Leaves the mark, for the caller to remove. One that was cut off is gone on with."""
    with file.open("rb") as dump:
        digest = hashlib.file_digest(dump, "sha256").hexdigest()
    if set(connection.introspection.table_names()) - {restore_marker.TABLE}:
        if (mark := restore_marker.read()) and mark[1] == digest:
            return
        state = f"holds an unfinished restore of {mark[0]}" if mark else "is not empty"
        raise CommandError(
            f"This database {state}, and a restore never overwrites one. "
            "Set QOIMA_HOME to a new folder, or DATABASE_URL to an empty database."
        )
    restore_marker.put(file.name, digest)
    options = ("--single-transaction", "--no-owner", "--no-privileges")
    try:
        pg_clients.run("pg_restore", *options, str(file.resolve()))
    except CommandError:
        # It may have failed only to hear of its commit, or because an earlier one got there first.
        if connection.introspection.table_names() == [restore_marker.TABLE]:
            restore_marker.remove()
        raise


def verify(file: Path) -> str:
    """Restore it into a scratch database, audit that, and record the outcome. Returns the audit."""
    if not file.is_file():
        raise CommandError(f"{file} is not a file.")
    with ExitStack() as stack:
        try:
            # A copy on the server would wait for the standby too.
            url = stack.enter_context(
                databases.scratch_database(embedded=standby.is_blocking_commits())
            )
        except ImproperlyConfigured:  # Qoima may not create databases on its own server.
            url = stack.enter_context(databases.scratch_database(embedded=True))
        # In a process of its own, so that nothing can mistake the copy for the books.
        environment = os.environ | {
            "DATABASE_URL": url,
            "QOIMA_MODE": home.DEMO if settings.DEMO else home.LIVE,
            "QOIMA_HOME": stack.enter_context(TemporaryDirectory()),
            # conda-forge's programs may be in the data folder, which that process is not given.
            "PATH": os.pathsep.join([*os.get_exec_path(), *map(str, server_programs.folders())]),
        }
        done = subprocess.run(
            [sys.executable, "-m", "config", "restore", str(file.resolve())],
            cwd=home.PACKAGE.parent,
            env=environment,
            capture_output=True,
            text=True,
        )
    if done.returncode:
        said = done.stderr.strip().removeprefix("CommandError: ")
        cause = f"{file.name} did not pass verification. {said[-800:]}"
        if has_tables():
            backup_status.record_failed_verification(site.now(), cause)
        raise CommandError(cause)
    findings = " ".join(done.stdout.split()).replace(" For the demo's, add --demo.", "")
    if has_tables():
        backup_status.record_verified(site.now(), file.name, findings)
    return findings


def verify_new(file: Path) -> str:
    """A backup that was just made, and cannot be restored, has failed."""
    try:
        return verify(file)
    except (CommandError, ImproperlyConfigured, OSError) as error:
        backup_status.record_failure(str(error))
        raise CommandError(str(error)) from error


def run_nightly(name: str) -> None:
    folder = Path(settings.BACKUPS)
    if not (file := folder / NIGHTLY.replace("*", name)).exists():
        back_up(file)
        if not backup_status.is_verified(since=site.now() - backup_status.BETWEEN_VERIFICATIONS):
            verify_new(file)  # If it fails, the older ones must stay.
        for outdated in sorted(folder.glob(NIGHTLY))[: -settings.BACKUPS_KEPT]:
            outdated.unlink()
    else:  # A restored database knows nothing of its own dump.
        backup_status.record_existing(datetime.fromtimestamp(file.stat().st_mtime, UTC))
