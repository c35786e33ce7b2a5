"""Records items that an outbox failed to deliver, retries them with backoff, and alerts staff."""

import logging
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import TypeVar

from django.db import transaction
from django.db.models import Model, Q, QuerySet, Window
from django.db.models.functions import RowNumber

from core.actors import CSD, TIMETABLE, Actor
from core.acts import Act, operation
from core.documents import Link
from core.messages import msg
from core.refusals import Forbidden, Invalid, NotAllowed
from depository.models import DeliveryFailure, Notice
from depository.notifications.notices import alert_staff

M = TypeVar("M", bound=Model)
log = logging.getLogger(__name__)

BATCH, TURN_SECONDS = 500, 1
FIRST_PAUSE, LONGEST_PAUSE = timedelta(seconds=30), timedelta(minutes=15)
ATTEMPTS_BEFORE_ALERT = 3
# An alert is itself mail, and can itself be stuck.
BETWEEN_ALERTS = timedelta(hours=1)
PAYMENTS = (DeliveryFailure.Outbox.PAYMENT_ORDER, DeliveryFailure.Outbox.PAYMENT_FILE)
PAGE = Link("", "outbox")


class Undeliverable(Exception):
    """Trying again will not help, so the item waits for staff."""


@contextmanager
def delivery_attempt(
    now: datetime, outbox: str, item: int = 0, party: str = CSD, subject: str = "", to: str = ""
) -> Iterator[None]:
    """Record any exception in this block as this item's failure, so that other items continue."""
    key = {"outbox": outbox, "item": item, "address": to}
    try:
        yield
    except Exception as error:
        log.exception("The %s of item %s failed", outbox, item)
        # If it is the database that is down, this fails too, and the item is not blamed.
        with transaction.atomic():
            failure, _is_new = DeliveryFailure.objects.select_for_update().get_or_create(
                **key, defaults={"party": party, "subject": _storable(subject), "since": now}
            )
            is_final = isinstance(error, Undeliverable)
            failure.cause = _storable(
                str(error) if is_final else f"{type(error).__name__}: {error}"
            )
            failure.retry_at = None if is_final else now + _pause(failure.attempts)
            failure.attempts += 1
            failure.save()
    else:
        DeliveryFailure.objects.filter(**key).delete()


def note_waiting(
    now: datetime, outbox: str, item: int, party: str, subject: str, cause: str
) -> None:
    """Staff should know what an item waits for. It is tried again without a pause."""
    DeliveryFailure.objects.update_or_create(
        outbox=outbox,
        item=item,
        address="",
        defaults={"cause": cause},
        create_defaults={
            "party": party,
            "subject": subject,
            "cause": cause,
            "since": now,
            "retry_at": now,
            "attempts": ATTEMPTS_BEFORE_ALERT,
        },
    )


def items_to_deliver(
    now: datetime, outbox: str, undelivered: QuerySet[M], turns_by: str = ""
) -> list[M]:
    """The next items to try. New items have their own limit, so failing ones starve none.

    Nor does one participant's backlog, if `turns_by` names the field that tells them apart.
    """
    failed = DeliveryFailure.objects.filter(outbox=outbox)
    failed.exclude(item__in=undelivered.values("pk")).delete()  # These no longer need delivery.
    due = DeliveryFailure.due(now).filter(outbox=outbox).order_by("retry_at").values("item")[:BATCH]
    turn = [Window(RowNumber(), partition_by=turns_by, order_by="pk")] if turns_by else []
    new = undelivered.exclude(pk__in=failed.values("item"))
    return [
        *undelivered.filter(
            pk__any=list(new.order_by(*turn, "pk").values_list("pk", flat=True)[:BATCH])
        ).order_by("pk"),
        *undelivered.filter(pk__in=due).order_by("pk"),
    ]


class DeliveryRound:
    """One pass over an outbox, in which each participant's items get only so much time."""

    def __init__(self) -> None:
        self.has_left_some = False

    def through(self, items: Iterable[M]) -> Iterator[M]:
        seconds: dict[str, float] = defaultdict(float)
        for item in items:
            if seconds[party := vars(item)["party"]] > TURN_SECONDS:
                self.has_left_some = True
                continue
            began = time.monotonic()
            yield item
            seconds[party] += time.monotonic() - began


def is_paused(now: datetime, job: str) -> bool:
    return DeliveryFailure.objects.filter(outbox=job, retry_at__gt=now).exists()


@transaction.atomic
def alert(now: datetime) -> None:
    """Alert staff once about each item that still fails after a retry or two."""
    lasting = Q(attempts__gte=ATTEMPTS_BEFORE_ALERT) | Q(retry_at=None)
    untold = DeliveryFailure.stuck().filter(lasting, alerted=False)
    if not untold.exists():
        return
    act, payments = Act.of(TIMETABLE, now), DeliveryFailure.stuck().filter(outbox__in=PAYMENTS)
    recent = Notice.objects.filter(party=CSD, route=PAGE.route, at__gt=now - BETWEEN_ALERTS)
    # The first stuck payment is reported at once, even within an hour of an alert about mail.
    is_urgent = untold.filter(outbox__in=PAYMENTS).exists() and not payments.filter(alerted=True)
    if is_urgent or not recent.exists():
        untold.update(alerted=True)
        text = msg(
            "{count} {count:item|items} could not be delivered.",
            count=DeliveryFailure.stuck().count(),
        )
        if count := payments.count():
            text = msg("{stuck} Payments among them: {count}.", stuck=text, count=count)
        alert_staff(act, text, PAGE)


def retry(actor: Actor, at: datetime, numbers: Collection[int]) -> int:
    with operation(actor, at, "retry_delivery") as act:
        chosen = _chosen(act, numbers)
        for failure in chosen:
            act.audit(
                str(failure), msg("Delivery will be retried: {item}", item=_describe(failure))
            )
        return chosen.update(retry_at=at, given_up=False)


def give_up(actor: Actor, at: datetime, numbers: Collection[int], reason: str) -> int:
    with operation(actor, at, "give_up_delivery") as act:
        chosen = _chosen(act, numbers).filter(given_up=False)
        if not reason:
            raise Invalid("A value is required.", field="reason")
        if chosen.exclude(outbox__in=DeliveryFailure.DISPENSABLE):
            raise NotAllowed("Only e-mails and SFTP files can be abandoned.")
        for failure in chosen:
            note = msg(
                "Delivery abandoned: {item}. Reason: {reason}",
                item=_describe(failure),
                reason=reason,
            )
            act.audit(str(failure), note)
        return chosen.update(given_up=True)


def _chosen(act: Act, numbers: Collection[int]) -> QuerySet[DeliveryFailure]:
    if not (act.actor.is_staff and act.actor.may_write):
        raise Forbidden("Only an operator or a supervisor can manage delivery failures.")
    return DeliveryFailure.objects.filter(pk__in=numbers)


def _describe(failure: DeliveryFailure) -> str:
    return f"{failure.address or failure.party} ({failure.cause})"


def _pause(earlier_attempts: int) -> timedelta:
    return min(FIRST_PAUSE * (1 << min(earlier_attempts, 10)), LONGEST_PAUSE)


def _storable(text: str) -> str:
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text[:500])
