"""Events, by which a lower layer starts work in a higher one. operations/event_handlers.py lists
the subscribers.
"""

from collections.abc import Callable
from typing import Generic, ParamSpec

from core import effects

P = ParamSpec("P")


class Event(Generic[P]):
    """Called like a function, it calls its subscribers in order, inside the same operation."""

    def __init__(self) -> None:
        self._subscribers: list[Callable[P, object]] = []

    def subscribe(self, *subscribers: Callable[P, object]) -> None:
        """New subscribers are called after the existing ones."""
        self._subscribers += subscribers

    def __call__(self, *arguments: P.args, **named: P.kwargs) -> None:
        with effects.indirect():
            for subscriber in self._subscribers:
                subscriber(*arguments, **named)
