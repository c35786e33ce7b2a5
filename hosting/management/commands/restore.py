from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management import call_command
from django.core.management.base import BaseCommand

from core import site
from gateway.storage import account_of_released_files
from hosting import backups
from operations import keys


class Command(BaseCommand):
    help = "Restore a backup into an empty database, upgrade it, and audit it."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)

    def handle(self, *args: str, file: Path, **options: Any) -> None:
        backups.restore(file)
        call_command("migrate", verbosity=0)
        site.claim()
        about_files = account_of_released_files()
        call_command("audit", stdout=self.stdout)
        self.stderr.write("\n".join([*about_files, *keys.advice()]), style_func=str)
