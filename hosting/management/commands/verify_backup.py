"""The `verify_backup` command: check that a backup can be restored and passes the audit."""

from argparse import ArgumentParser
from pathlib import Path

from django.core.management.base import BaseCommand

from core.database import commit_without_the_standby
from hosting import backups


class Command(BaseCommand):
    help = "Restore a backup into a scratch database, audit it, and record the outcome."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)

    def handle(self, *args: str, file: Path, **options: object) -> None:
        commit_without_the_standby(only_this_time=False)
        self.stdout.write(f"Verified. {backups.verify(file)}")
