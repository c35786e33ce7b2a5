from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management import call_command
from django.core.management.base import BaseCommand

from core import site
from gateway.numbering import skip_lost_numbers
from hosting import backups, databases, restore_mark
from operations import keys


class Command(BaseCommand):
    help = "Restore a backup into an empty database, upgrade it, and audit it."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)

    def handle(self, *args: str, file: Path, **options: Any) -> None:
        backups.require_our_own(file)
        backups.restore(file)
        call_command("migrate", verbosity=0)
        about_files = databases.finish_upgrade()
        about_numbers = skip_lost_numbers(site.now())
        restore_mark.remove()
        call_command("audit", stdout=self.stdout)
        self.stderr.write("\n".join([*about_files, about_numbers, *keys.advice()]), style_func=str)
