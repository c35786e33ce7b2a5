"""The `backup` command: dump the database to one file."""

from argparse import ArgumentParser
from pathlib import Path

from django.core.management.base import BaseCommand

from core.database import commit_without_the_standby
from hosting import backups
from operations.monitoring import secret_keys


class Command(BaseCommand):
    help = "Write the database, with its uploads, mailboxes and payment orders, to one file."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "file", type=Path, nargs="?", help="default: a new file in QOIMA_BACKUPS"
        )
        parser.add_argument(
            "--verify", action="store_true", help="then restore it to a scratch database, and audit"
        )

    def handle(self, *args: str, file: Path | None, verify: bool, **options: object) -> None:
        commit_without_the_standby(only_this_time=False)
        file = backups.back_up(file)
        self.stdout.write(f"Backed up to {file}")
        self.stderr.write("\n".join(secret_keys.backup_notes()), style_func=str)
        if verify:
            self.stdout.write(f"Verified. {backups.verify_new(file)}")
