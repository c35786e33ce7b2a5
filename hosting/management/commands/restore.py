"""The `restore` command: load a backup into an empty database."""

from argparse import ArgumentParser
from pathlib import Path

from django.conf import settings
from django.core.management import call_command
from django.core.management.base import BaseCommand, CommandError

from core import site
from core.database import try_advisory_lock
from gateway import recovery
from hosting import backups, databases, restore_marker
from operations.monitoring import secret_keys
from replay.demo import clock as demo_clock


class Command(BaseCommand):
    help = "Restore a backup into an empty database, upgrade it, and audit it."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)

    def handle(self, *args: str, file: Path, **options: object) -> None:
        backups.require_compatible_dump(file)
        with try_advisory_lock("qoima.restore") as is_alone:
            if not is_alone:
                raise CommandError("Another restore into this database is under way.")
            backups.restore(file)
            call_command("migrate", verbosity=0)
            databases.finish_upgrade(restoring=True)
            if settings.DEMO:  # Its clock stood still while the backup lay unused.
                demo_clock.resume()
            advice = recovery.finish_recovery(site.now())
            restore_marker.remove()
        call_command("audit", stdout=self.stdout)
        self.stderr.write("\n".join([*advice, *secret_keys.backup_notes()]), style_func=str)
