"""The `skip_numbers` command: makes the books safe to use after a point-in-time recovery."""

from django.core.management.base import BaseCommand, CommandError

from core import site
from core.database import has_tables
from gateway import recovery


class Command(BaseCommand):
    help = "After a recovery to a moment, skip the numbers that may have been given out since."

    def handle(self, *args: str, **options: object) -> None:
        if not has_tables():
            raise CommandError("This database holds no books.")
        self.stdout.write("\n".join(recovery.finish_recovery(site.now())))
