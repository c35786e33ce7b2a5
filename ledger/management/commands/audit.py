from typing import Any

from django.conf import settings
from django.core.management.base import BaseCommand, CommandError

from ledger.audit import first_fault
from ledger.models import Entry


class Command(BaseCommand):
    help = "Recompute every balance and hash from the journal. Add --demo for the demo's books."

    def handle(self, *args: str, **options: Any) -> None:
        if fault := first_fault():
            raise CommandError(fault)
        books = "demo's" if settings.DEMO else "live"
        if last := Entry.objects.order_by("pk").last():
            self.stdout.write(f"The {books} books are sound: {last.pk} entries, to {last.hash}.")
        else:
            self.stdout.write(f"The {books} books are empty. For the demo's, add --demo.")
