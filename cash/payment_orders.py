"""Tracks the payment orders that tell the settlement bank to pay withdrawals, and
their download.
"""

from datetime import datetime
from typing import Any

from django.db.models import OuterRef, QuerySet, Subquery, TextField, Value
from django.db.models.functions import Concat

from cash.bank import debits
from cash.models import NomineeAccount, PaymentOrder, Withdrawal
from core.actors import Actor
from core.acts import operation
from core.messages import msg
from core.models import AuditRecord
from core.refusals import Forbidden, NotAllowed, Unknown
from depository.requests.kinds import COMPLETED

DOWNLOAD = "download_payment_order"


def withdrawals_without_order() -> QuerySet[Withdrawal]:
    paid = Withdrawal.objects.filter(status=COMPLETED, request__payment_order=None)
    return paid.exclude(iban="").select_related("request", "participant")


def orders() -> QuerySet[Any]:
    """Payment orders, annotated with the day on which the bank says that it paid."""
    days = debits.bank_debits().filter(request=OuterRef("withdrawal")).values("booked_on")
    return PaymentOrder.objects.annotate(debited_on=Subquery(days[:1]))


def release_for_download(actor: Actor, at: datetime, number: int) -> PaymentOrder:
    """Release an order to be taken to the bank by hand.

    That sends money, so it is guarded and audited.
    """
    with operation(actor, at, DOWNLOAD, f"payment_order:{number}") as act:
        if not (actor.is_staff and actor.may_write):
            raise Forbidden("Only an operator or a supervisor can download a payment order.")
        if not (order := PaymentOrder.objects.filter(pk=number).first()):
            raise Unknown("There is no such payment order.")
        if debit := debits.debit_of(order.withdrawal_id):
            raise NotAllowed(
                "Bank entry {entry} has already paid this withdrawal.", entry=str(debit)
            )
        if order.filed and (
            back := debits.return_of(Withdrawal.objects.get(pk=order.withdrawal_id))
        ):
            raise NotAllowed("Its money was returned in bank entry {entry}.", entry=str(back))
        if cause := debits.held_withdrawals().get(order.withdrawal_id):
            raise NotAllowed("{text}", text=cause)
        # If it has not reached the bank's folder yet, it must not leave that way too.
        PaymentOrder.objects.filter(pk=number).update(filed=True)
        act.audit(order.withdrawal.subject, msg("Its payment order was downloaded."))
    return order


def orders_with_downloads() -> QuerySet[Any]:
    """`orders`, also annotated with who last downloaded each."""
    subject = Concat(Value("request:"), OuterRef("withdrawal"), output_field=TextField())
    downloads = AuditRecord.trusted().filter(subject=subject, operation=DOWNLOAD).order_by("-pk")
    known = orders().select_related("withdrawal").order_by("-pk")
    return known.annotate(downloaded_by=Subquery(downloads.values("actor")[:1]))


def unsent_withdrawals() -> QuerySet[Withdrawal]:
    """Withdrawals with no payment order yet, or with one that is not yet in the bank's folder."""
    unfiled = PaymentOrder.objects.filter(filed=False).values("withdrawal")
    return Withdrawal.objects.filter(pk__in=withdrawals_without_order().values("pk").union(unfiled))


def refuse_if_own_account(iban: str) -> None:
    """A withdrawal to the depository's own account would leave the ledger, but never the bank."""
    if NomineeAccount.objects.filter(iban=iban).exists():
        raise NotAllowed("That is the depository's bank account. Enter your own.", field="iban")
