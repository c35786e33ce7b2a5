"""Connect Django to the external, the embedded or a temporary database, and migrate it."""

import fcntl
import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

import django
import environ
import psycopg
from django.apps import apps
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.core.management import call_command
from django.db import OperationalError, connection
from django.db.migrations.executor import MigrationExecutor

from core.database import has_tables
from hosting import home, restore_marker, scratch_databases
from hosting.postgres import Cluster

SCRATCH_PREFIX = "qoima-scratch-"
READ_ONLY = "DATABASE_URL names a standby, or a server that is still recovering. Name the primary."


@contextmanager
def connect_for_mode(
    *, prepare: bool = True, create: bool = True, upgrade: bool = False, restoring: bool = False
) -> Iterator[Cluster | None]:
    """Yields the embedded cluster, if that is the server in use."""
    cluster = None
    server: AbstractContextManager[str]
    if home.mode() == home.SCRATCH:
        server = scratch_database(migrated=prepare)
    elif url := os.environ.get("DATABASE_URL"):
        server = nullcontext(url)
    else:
        cluster = Cluster(home.ensure_folder())
        server = cluster.running()
    with server as url, use_database(url):
        if not restoring:
            restore_marker.require_none()
            _refuse_other_mode()
        if prepare and (create or has_tables()):
            _prepare(may_migrate=upgrade or not has_tables())
        if upgrade:
            finish_upgrade()
        yield cluster


def exit_unless_ready() -> None:
    """For gunicorn and Celery, which do not come through `connect_for_mode`."""
    try:
        # They start without a database, to tell clients to retry and to alert staff.
        with suppress(OperationalError):
            restore_marker.require_none()
            _prepare(may_migrate=False)
            require_bic_for_mt()
    except ImproperlyConfigured as error:
        sys.exit(f"Qoima cannot start: {error}")
    finally:
        connection.close()  # They are about to fork.


def require_bic_for_mt() -> None:
    from depository.models import Participant  # Only once Django is set up.

    speakers = Participant.objects.filter(messages=Participant.ISO_15022)
    if settings.LIVE and not settings.BIC and speakers.exclude(status=Participant.TERMINATED):
        raise ImproperlyConfigured("Participants are sent MT messages, so set QOIMA_BIC.")


def setup_hint(error: BaseException | None) -> str | None:
    """For an error whose cause is in how the database was set up."""
    while error and not isinstance(error, psycopg.Error):
        error = error.__cause__ or error.__context__
    if isinstance(error, psycopg.errors.InsufficientPrivilege):
        return f"{error.diag.message_primary}. The role in DATABASE_URL must own the database."
    if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
        return READ_ONLY
    return None


def finish_upgrade(*, restoring: bool = False) -> None:
    """What follows the migrations."""
    from core import site  # Models can be imported only once Django is set up.
    from depository.users import second_factors

    site.ensure_site()
    if not restoring:  # The key that a new host has just made may yet give way to the real one.
        second_factors.reencrypt_seeds()


@contextmanager
def scratch_database(*, migrated: bool = False, embedded: bool = False) -> Iterator[str]:
    """The URL of a database that is removed afterwards. `migrated` may save creating its tables."""
    if (url := os.environ.get("DATABASE_URL")) and not embedded:
        with scratch_databases.temporary_database(url) as scratch_url:
            yield scratch_url
        return
    _sweep_abandoned()
    folder = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir="/tmp"))
    folder.chmod(0o711)
    try:
        cluster = Cluster(folder, throwaway=True)
        image = cluster.image = _image_path(cluster.version) if migrated else None
        with cluster.running() as url:
            if image and not image.exists():
                with use_database(url):
                    _prepare(may_migrate=True)
                for outdated in image.parent.glob("*.tar"):
                    if outdated != image:
                        outdated.unlink(missing_ok=True)
                cluster.save_image(image)
                url = cluster.ensure_started()
            yield url
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def use_database(url: str) -> Iterator[None]:
    """Point this process, and the ones that it starts, at a database."""
    connection.settings_dict.update(environ.Env.db_url_config(url))
    os.environ["DATABASE_URL"] = url
    try:
        yield
    finally:
        connection.close()


def _refuse_other_mode() -> None:
    """Before any migration, since one takes in the files of this mode's folder, and only once."""
    from core import site  # Models can be imported only once Django is set up.
    from core.models import Site

    if Site._meta.db_table in connection.introspection.table_names() and Site.objects.exists():
        site.ensure_site()


def _prepare(*, may_migrate: bool) -> None:
    from core import site  # Models can be imported only once Django is set up.

    executor = MigrationExecutor(connection)
    if executor.migration_plan(executor.loader.graph.leaf_nodes()):
        if not may_migrate:
            raise ImproperlyConfigured("The database is of an older version. Run `migrate`.")
        call_command("migrate", verbosity=0, skip_checks=True)
    site.ensure_site()


def _image_path(server_version: int) -> Path | None:
    """Where an empty, migrated cluster of this version is kept, if there is anywhere to keep it."""
    digest = hashlib.sha256(f"{os.geteuid()} {django.__version__} {server_version}".encode())
    for app in apps.get_app_configs():
        for migration in sorted(Path(app.path).glob("migrations/0*.py")):
            digest.update(migration.read_bytes())
    with suppress(OSError):
        if os.access(folder := home.ensure_folder(), os.W_OK):
            return folder / f"empty-{digest.hexdigest()[:16]}.tar"
    return None


def _sweep_abandoned() -> None:
    """Remove the scratch clusters of commands that were killed."""
    for users in Path("/tmp").glob(f"{SCRATCH_PREFIX}*/postgres.users"):
        with suppress(OSError), users.open() as file:
            folder = users.parent.lstat()
            if folder.st_uid == os.geteuid() and time.time() - folder.st_mtime > 60:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                Cluster(users.parent).stop(keep=False)
                shutil.rmtree(users.parent)
