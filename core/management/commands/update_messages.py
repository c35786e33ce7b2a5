"""Keeps locale/stored_messages.json in step with the sentences in the code."""

import ast
import json
import re
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from core.messages import Wordings, read_wordings, wordings_file
from core.refusals import Refusal

ROOT = Path(__file__).resolve().parents[3]
NOT_THE_PRODUCT = ("tests", "benchmarks", "examples")
# Besides the refusals, these take a sentence as their first argument.
MARKERS = ("_", "gettext", "msg", "MalformedMessage")
VANISHED = """\
“{sentence}” has left the code, but stored records may still have it. In {file}, replace its null \
with the sentence that should be shown instead, or with itself if there is none. Delete its line \
only if no release can have stored it."""


class Command(BaseCommand):
    help = "Add the code's new sentences to the table of stored messages, and check its old ones."
    requires_system_checks = ()

    def handle(self, *args: str, **options: Any) -> None:
        sentences = sentences_in_code()
        write(table := updated(read_wordings(), sentences))
        if found := list(faults(table, sentences)):
            raise CommandError("\n".join(found))


def product_modules() -> list[Path]:
    packages = (one.parent for one in ROOT.glob("*/__init__.py"))
    return [p for one in packages if one.name not in NOT_THE_PRODUCT for p in one.rglob("*.py")]


def sentence_markers() -> set[str]:
    return {*MARKERS, *(one.__name__ for one in Refusal.__subclasses__())}


@cache
def calls_in_code() -> list[tuple[str, ast.expr]]:
    """The name and the first argument of each call in the product."""
    return [
        (getattr(node.func, "id", getattr(node.func, "attr", "")), node.args[0])
        for path in product_modules()
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and node.args
    ]


def sentences_in_code() -> set[str]:
    markers = sentence_markers()
    firsts = (first for name, first in calls_in_code() if name in markers)
    texts = (one.value for one in firsts if isinstance(one, ast.Constant))
    return {text for text in texts if isinstance(text, str) and has_words(text)}


def has_words(text: str) -> bool:
    return bool(re.search("[A-Za-z]", re.sub(r"\{\w+[:}]", "", text)))


def placeholders(text: str) -> set[str]:
    return {name for _literal, name, _spec, _conversion in Formatter().parse(text) if name}


def updated(table: Wordings, sentences: Collection[str]) -> Wordings:
    """Add the new sentences, and point each old one straight at the last of its successors."""
    table = table | dict.fromkeys(sentences)

    def latest(sentence: str, seen: tuple[str, ...]) -> str:
        if (successor := table.get(sentence)) and sentence not in seen:
            return latest(successor, (*seen, sentence))
        return sentence

    return {old: new and latest(new, (old,)) for old, new in table.items()}


def faults(table: Wordings, sentences: Collection[str]) -> Iterator[str]:
    for old, new in table.items():
        if not (new or old in sentences):
            yield VANISHED.format(sentence=old, file=wordings_file().name)
        elif new and not placeholders(new) <= placeholders(old):
            yield f"“{new}” cannot replace “{old}”: it needs a value that old records lack."


def write(table: Wordings) -> None:
    text = json.dumps(table, ensure_ascii=False, indent=0, sort_keys=True)
    wordings_file().write_text(f"{text}\n", "utf-8")
