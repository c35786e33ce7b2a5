"""A file's signers sign what its preview showed. These note that, and hold the file to it."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from django.utils import translation

from core.phrases import Phrase
from core.refusals import NotAllowed


class Shown(NamedTuple):
    reference: str
    summary: Phrase
    outlook: str


# Hears what a row is about to do, and may refuse it.
Witness = Callable[[Shown], object]


def outlook(consequences: object) -> str:
    """A digest of what the first signer saw. The second must see the same."""
    with translation.override("en"):
        return hashlib.sha256(repr(consequences).encode()).hexdigest()


class Preview:
    def __init__(self) -> None:
        self.shown: list[tuple[int, Shown]] = []
        self.left_out: frozenset[int] = frozenset()

    def of_line(self, line: int) -> Witness:
        return lambda shown: self.see(line, shown)

    def see(self, line: int, shown: Shown) -> None:
        self.shown.append((line, shown))


class Signed(Preview):
    """Rows that the preview refused stay out, and the others must do just what it showed."""

    def __init__(self, outlooks: Iterable[tuple[int, str]], left_out: Iterable[int]) -> None:
        super().__init__()
        self.outlooks, self.left_out = Counter(outlooks), frozenset(left_out)

    def see(self, line: int, shown: Shown) -> None:
        if not self.outlooks[line, shown.outlook]:
            raise NotAllowed("It would no longer do what the preview showed. Send it again.")
        self.outlooks[line, shown.outlook] -= 1
        super().see(line, shown)
