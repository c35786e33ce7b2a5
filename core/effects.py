"""Typed effects of an operation (postings, locks, status changes), reported to a listener.

A preview listens to a dry run, and a signature listens to the booking, so the two can be compared.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple, Protocol, TypeVar

from django.db import models

from core.actors import Actor
from core.messages import Message, Translatable

BANK_ENTRY = "bank entry"

M = TypeVar("M", bound=models.Model)


class Posted(NamedTuple):
    source: str
    destination: str
    asset: str
    quantity: int


class Locked(NamedTuple):
    holder: str
    asset: str
    change: int


class StatusChanged(NamedTuple):
    number: int
    kind: str
    reference: str
    parties: list[str]
    status: str
    note: Message | None


class ObligationChanged(NamedTuple):
    """An obligation as it is once it has been made, amended, settled or cancelled."""

    reference: str
    seller: str
    buyer: str
    seller_account: str
    buyer_account: str
    isin: str
    quantity: int
    currency: str
    amount_minor: int
    settlement_date: date | None
    status: str

    def seen_by(self, actor: Actor) -> "ObligationChanged":
        """A participant is not told who is on the other side: an order book names nobody."""
        seen = self if actor.sees(self.seller) else self._replace(seller="", seller_account="")
        return seen if actor.sees(self.buyer) else seen._replace(buyer="", buyer_account="")


class ChargeChanged(NamedTuple):
    """A charge as it is once it has been made, invoiced or paid."""

    number: int
    invoice: str
    reference: str
    participant: str
    kind: str
    currency: str
    amount_minor: int
    paid_minor: int
    # Once paid in part: how many earlier invoices have a charge just like it.
    earlier_alike: int

    @property
    def signed_values(self) -> tuple[object, ...]:
        """A dry run cannot know an invoice's number, so what is paid is identified without it."""
        reference = "" if self.reference == self.invoice else self.reference
        paid_for = f"{reference} {self.earlier_alike}" if self.paid_minor else ""
        return self.participant, self.kind, self.currency, self.amount_minor, paid_for


class RequestedMovement(NamedTuple):
    """What a step has moved, or has bound its parties to. A preview's totals add these up."""

    # The name of a kind of request, or BANK_ENTRY.
    kind: str
    source: str
    destination: str
    asset: str
    quantity: int


class OutstandingMovements(NamedTuple):
    """What a request has still to move. It replaces what an earlier step left for that purpose."""

    number: int
    purpose: str
    movements: list[RequestedMovement]


class ValueReplaced(NamedTuple):
    """A value that a step replaces, or asks to, as it is shown."""

    of: Message
    label: Translatable
    old: object
    new: object


Effect = (
    Posted
    | Locked
    | StatusChanged
    | ObligationChanged
    | ChargeChanged
    | RequestedMovement
    | OutstandingMovements
    | ValueReplaced
)


class Listener(Protocol):
    def hear(self, effects: Iterable[Effect], *, are_direct: bool) -> None: ...


class EffectLog:
    """Effects in order.

    Direct ones come from the step itself, and the others from event handlers.
    """

    def __init__(self) -> None:
        self.heard: list[tuple[list[Effect], bool]] = []

    def hear(self, effects: Iterable[Effect], *, are_direct: bool) -> None:
        self.heard.append((list(effects), are_direct))

    @property
    def direct(self) -> list[Effect]:
        return [one for effects, are_direct in self.heard if are_direct for one in effects]


L = TypeVar("L", bound=Listener)

# The listener, and whether what is reported just now is direct.
_listening: ContextVar[tuple[Listener, bool] | None] = ContextVar("effects", default=None)


def has_listener() -> bool:
    return _listening.get() is not None


def report(effects: Iterable[Effect]) -> None:
    """Pass a generator, which costs nothing while nobody listens."""
    if listening := _listening.get():
        listening[0].hear(effects, are_direct=listening[1])


@contextmanager
def use_listener(listener: L, *, are_direct: bool = True) -> Iterator[L]:
    """Send the effects of this block to `listener` alone."""
    outside = _listening.set((listener, are_direct))
    try:
        yield listener
    finally:
        _listening.reset(outside)


class _Both(NamedTuple):
    outer: Listener
    inner: Listener

    def hear(self, effects: Iterable[Effect], *, are_direct: bool) -> None:
        effects = list(effects)
        for listener in self:
            listener.hear(effects, are_direct=are_direct)


def add_listener(listener: Listener) -> AbstractContextManager[Listener]:
    listening = _listening.get()
    return use_listener(_Both(listening[0], listener) if listening else listener)


@contextmanager
def collect() -> Iterator[EffectLog]:
    """Collect the effects of this block. An outer listener gets them too, unless it raises."""
    with use_listener(EffectLog()) as found:
        yield found
    if listening := _listening.get():
        for effects, are_direct in found.heard:
            listening[0].hear(effects, are_direct=are_direct and listening[1])


@contextmanager
def discard_on_rollback() -> Iterator[None]:
    """Wraps each savepoint, so that no listener gets effects that were rolled back."""
    if has_listener():
        with collect():
            yield
    else:
        yield


def indirect() -> AbstractContextManager[object]:
    listening = _listening.get()
    return (
        use_listener(listening[0], are_direct=False)
        if listening and listening[1]
        else nullcontext()
    )


def digest(values: object) -> str:
    """A hash of values alone, so that it survives a change of wording, language or class name."""
    return hashlib.blake2b(_encode(values).encode(), digest_size=16).hexdigest()


def _plain(value: object) -> str:
    if isinstance(value, Decimal):
        return f"{value.normalize():f}"
    if isinstance(value, date):
        return value.isoformat()
    raise TypeError(f"A digest cannot cover a {type(value).__name__}.")


_encode = json.JSONEncoder(sort_keys=True, default=_plain).encode


class ReportingQuerySet(models.QuerySet[M]):
    """Reports the rows that it writes in bulk. Its model is `Reporting`."""

    def update(self, **changes: Any) -> int:
        keys = list(self.values_list("pk", flat=True)) if has_listener() else []
        count = super().update(**changes)
        if keys:
            changed = self.model._default_manager.filter(pk__any=keys).order_by("pk")
            report(row.effect() for row in changed.iterator())  # type: ignore[attr-defined]
        return count

    def bulk_create(self, *rows: Any, **options: Any) -> list[M]:
        created = super().bulk_create(*rows, **options)
        report(row.effect() for row in created)  # type: ignore[attr-defined]
        return created


class Reporting(models.Model):
    """A table whose every change is an effect, in whichever way it is written."""

    objects = ReportingQuerySet.as_manager()

    class Meta:
        abstract = True

    def save(self, *arguments: Any, **options: Any) -> None:
        super().save(*arguments, **options)
        self.report()

    def effect(self) -> Effect:
        raise NotImplementedError

    def report(self) -> None:
        if has_listener():
            report([self.effect()])
