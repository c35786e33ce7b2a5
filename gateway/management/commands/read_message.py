"""The `read_message` command: prints the instructions in an MT or sese.023 file."""

import json
from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from core.refusals import Invalid, Refusal
from gateway import xml
from gateway.files import limits
from gateway.fin import instruction_rules
from gateway.fin.reading import MalformedMessage
from gateway.iso15022 import inbound
from gateway.iso15022.instructions import refusal_of
from gateway.iso20022 import envelopes, instructions
from gateway.iso20022.elements import ElementReader

Summary = dict[str, str | None]


class Command(BaseCommand):
    help = "Show what each MT540 to MT543, or each sese.023, of a file says. It takes nothing."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)
        parser.add_argument("--json", action="store_true")

    def handle(self, *args: str, file: Path, **options: Any) -> None:
        try:
            limits.require_size(file.stat().st_size, limits.MAX_XML_BYTES)
            content = file.read_bytes()
            found = list((_of_xml if xml.is_xml(content[:1000]) else _of_mt)(content))
        except (Refusal, OSError) as error:
            raise CommandError(f"{file.name}: {error}") from None
        if options["json"]:
            self.stdout.write(json.dumps(found))
            return
        for one in found:
            self.stdout.write(", ".join(f"{name} {text}" for name, text in one.items() if text))


def _of_mt(content: bytes) -> Iterator[Summary]:
    try:
        yield from map(instruction_rules.summary, inbound.messages_in(content))
    except MalformedMessage as fault:
        raise refusal_of(fault) from None


def _of_xml(content: bytes) -> Iterator[Summary]:
    for message in envelopes.messages_in(content):
        try:
            if message.body.tag != envelopes.INSTRUCTION:
                raise Invalid("This is not a sese.023 message.")
            yield instructions.summary(ElementReader(message.body))
        except Refusal as refusal:
            raise Invalid(
                "Line {line}: {cause}",
                field=refusal.field,
                line=str(message.line),
                cause=refusal.phrase,
            ) from None
