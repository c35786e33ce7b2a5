"""The `audit` command: runs the full audit and prints the head of each hash chain."""

from django.conf import settings
from django.core.management.base import BaseCommand, CommandError

from core.database import has_tables
from core.models import ChainLink
from ledger.models import Entry
from operations.audit.full_audit import faults


class Command(BaseCommand):
    help = (
        "Recompute every balance and hash, and tie the other records to them. "
        "Add --demo for the demo's books."
    )

    def handle(self, *args: str, **options: object) -> None:
        books, hint = ("demo's", "") if settings.DEMO else ("live", " For the demo's, add --demo.")
        empty = f"The {books} books are empty.{hint}"
        if not has_tables():
            self.stdout.write(empty)
            return
        if found := faults():
            raise CommandError("\n".join(found))
        if last := Entry.objects.order_by("pk").last():
            count = Entry.objects.count()
            self.stdout.write(f"The {books} books are sound: {count} entries, to {last.hash}.")
        else:
            self.stdout.write(empty)
        if link := ChainLink.objects.exclude(number=None).order_by("number").last():
            self.stdout.write(f"The history stands at link {link.number}, hash {link.hash}.")
