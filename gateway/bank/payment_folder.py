"""Writes payment orders to the folder from which the operator's bank link collects them."""

import os
import re
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import NamedTemporaryFile

from django.conf import settings
from django.db import transaction

from cash import payment_orders
from cash.bank import debits
from cash.models import PaymentOrder
from core.actors import TIMETABLE
from core.acts import Act
from core.messages import msg
from depository.models import DeliveryFailure
from depository.notifications import delivery_failures
from depository.notifications.notices import alert_staff

BANK_HOST_WITHIN = timedelta(minutes=2)
NO_BANK_HOST = "No worker has written it. Start one on the host that has QOIMA_BANK_FILES=yes."
ORDER_FILE = re.compile(r"pain\.001-W([0-9]{1,18})\.xml")
FOLDER, UNKNOWN_ORDERS_FOLDER = "bank", "bank-set-aside"
Outbox = DeliveryFailure.Outbox


def write_order_files(now: datetime) -> None:
    unfiled = PaymentOrder.objects.filter(filed=False).select_related("withdrawal")
    if not settings.FILES_FOR_THE_BANK:
        noted = DeliveryFailure.objects.filter(outbox=Outbox.PAYMENT_FILE).values("item")
        for order in unfiled.filter(created_at__lt=now - BANK_HOST_WITHIN).exclude(pk__in=noted):
            party, name = order.withdrawal.sender, order.file_name
            delivery_failures.note_waiting(
                now, Outbox.PAYMENT_FILE, order.pk, party, name, NO_BANK_HOST
            )
        return
    if not delivery_failures.is_paused(now, Outbox.BANK_FOLDER):
        with delivery_failures.delivery_attempt(now, Outbox.BANK_FOLDER):
            _remove_stale_orders(now)
    if not (ready := delivery_failures.items_to_deliver(now, Outbox.PAYMENT_FILE, unfiled)):
        return
    held = debits.held_withdrawals()
    for order in ready:
        item = (Outbox.PAYMENT_FILE, order.pk, order.withdrawal.sender, order.file_name)
        cause = held.get(order.withdrawal_id)
        # Read this after `held`, or a debit allocated in between would be missed by both.
        is_paid = bool(debits.debit_of(order.withdrawal_id))
        if cause and not is_paid:
            delivery_failures.note_waiting(now, *item, str(cause))
            continue
        with delivery_failures.delivery_attempt(now, *item):
            if not is_paid:
                _put(order.file_name, order.xml.encode())
            PaymentOrder.objects.filter(pk=order.pk).update(filed=True)


def _remove_stale_orders(now: datetime) -> None:
    """Remove the orders that the bank has paid, and move away those lost in a recovery."""
    root = Path(settings.MEDIA_ROOT)
    named = ((ORDER_FILE.fullmatch(path.name), path) for path in root.glob(f"{FOLDER}/*"))
    paths = {int(match[1]): path for match, path in named if match}
    known = payment_orders.orders().filter(withdrawal__id__any=list(paths))
    debited_on = dict(known.values_list("withdrawal", "debited_on"))
    for number, path in sorted(paths.items()):
        if number not in debited_on:
            _move_unknown_order(now, path, root / UNKNOWN_ORDERS_FOLDER)
        elif debited_on[number]:
            path.unlink(missing_ok=True)


def _move_unknown_order(now: datetime, order: Path, folder: Path) -> None:
    text = msg(
        "Payment order {name} is not on record, so it has been moved to {folder}. Send nothing "
        "from that folder: a new order is written when its withdrawal is paid again.",
        name=order.name,
        folder=f"files/{UNKNOWN_ORDERS_FOLDER}",
    )
    folder.mkdir(exist_ok=True)
    with transaction.atomic():
        alert_staff(Act.of(TIMETABLE, now), text)
        order.replace(folder / order.name)


def _put(name: str, content: bytes) -> None:
    """Write a file atomically: it is created outside the folder, and renamed into it."""
    folder = Path(settings.MEDIA_ROOT) / FOLDER
    folder.mkdir(parents=True, exist_ok=True)
    with NamedTemporaryFile(dir=settings.MEDIA_ROOT, delete=False) as unfinished:
        try:
            unfinished.write(content)
            unfinished.flush()
            os.fsync(unfinished.fileno())
            Path(unfinished.name).replace(folder / name)
        finally:
            Path(unfinished.name).unlink(missing_ok=True)
