"""The `read_statement` command: summarises a bank statement without booking it."""

import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from cash.bank.statements import summarise
from core.refusals import Refusal
from gateway.bank.reading import read_statements
from gateway.files import limits

VERDICTS = {True: "adds up", False: "does NOT add up", None: "has no balances to check"}


class Command(BaseCommand):
    help = "Show what a bank's statement or notice holds. It books nothing."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)
        parser.add_argument("--json", action="store_true")

    def handle(self, *args: str, file: Path, **options: Any) -> None:
        try:
            limits.require_size(file.stat().st_size, limits.MAX_XML_BYTES)
            currencies = summarise(read_statements(file.read_bytes()))
        except (Refusal, OSError) as error:
            raise CommandError(f"{file.name}: {error}", returncode=2) from None
        if options["json"]:
            self.stdout.write(json.dumps({"currencies": currencies}))
            return
        for currency, figures in currencies.items():
            self.stdout.write(
                f"{currency}: {figures['booked_entries']} booked entries, "
                f"credits {figures['credits']}, "
                f"debits {figures['debits']}; it {VERDICTS[figures['balances']]}."
            )
