from typing import Any

from django.core.management.base import BaseCommand

from core import site
from gateway.numbering import skip_lost_numbers


class Command(BaseCommand):
    help = "After a recovery to a moment, skip the numbers that may have been given out since."

    def handle(self, *args: str, **options: Any) -> None:
        self.stdout.write(skip_lost_numbers(site.now()))
