from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand

from hosting import backups


class Command(BaseCommand):
    help = "Write the database, attachments included, to one file."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "file", type=Path, nargs="?", help="default: a new file in QOIMA_BACKUPS"
        )

    def handle(self, *args: str, file: Path | None, **options: Any) -> None:
        self.stdout.write(f"Backed up to {backups.back_up(file)}")
