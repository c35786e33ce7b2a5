"""Paid withdrawals leave for the settlement bank as pain.001."""

from datetime import datetime
from typing import Any

from django.db.models import OuterRef, QuerySet, Subquery, TextField, Value
from django.db.models.functions import Concat

from billing.models import LegalDetails
from core.actors import CSD, Actor
from core.acts import operation
from core.models import AuditRecord
from core.money import WHOLE_ONLY, from_minor, is_payable
from core.phrases import say
from core.refusals import Forbidden, Invalid, NotAllowed, Unknown
from depository import setbacks
from depository.models import BankAccount, Setback, Withdrawal
from depository.requests.kinds import COMPLETED
from gateway import xml
from gateway.bank import payouts
from gateway.models import NomineeAccount, PaymentOrder

DOWNLOAD = "download_payment_order"


def unordered() -> QuerySet[Withdrawal]:
    paid = Withdrawal.objects.filter(status=COMPLETED, request__payment_order=None)
    return paid.exclude(iban="").select_related("request", "participant")


def orders() -> QuerySet[Any]:
    """Each with the day on which the bank says that it paid."""
    days = payouts.standing().filter(request=OuterRef("withdrawal")).values("booked_on")
    return PaymentOrder.objects.annotate(debited_on=Subquery(days[:1]))


def hand_out(actor: Actor, at: datetime, number: int) -> PaymentOrder:
    """To be carried to the bank by hand. That is sending money, so it is guarded and recorded."""
    with operation(actor, at, DOWNLOAD, f"payment_order:{number}") as act:
        if not (actor.is_staff and actor.may_write):
            raise Forbidden("Only an operator or a supervisor can download a payment order.")
        if not (order := PaymentOrder.objects.filter(pk=number).first()):
            raise Unknown("There is no such payment order.")
        if debit := payouts.debit_of(order.withdrawal_id):
            raise NotAllowed("Bank entry {entry} has paid it already.", entry=str(debit))
        if order.filed and (
            back := payouts.return_of(Withdrawal.objects.get(pk=order.withdrawal_id))
        ):
            raise NotAllowed("Bank entry {entry} has brought its money back.", entry=str(back))
        if cause := payouts.held().get(order.withdrawal_id):
            raise NotAllowed("{text}", text=cause)
        # If it has not reached the bank's folder yet, it must not leave that way too.
        PaymentOrder.objects.filter(pk=number).update(filed=True)
        act.record(order.withdrawal.subject, say("Its payment order was downloaded."))
    return order


def listed() -> QuerySet[Any]:
    """Also with who last downloaded each."""
    subject = Concat(Value("request:"), OuterRef("withdrawal"), output_field=TextField())
    downloads = AuditRecord.of_deeds().filter(subject=subject, operation=DOWNLOAD).order_by("-pk")
    known = orders().select_related("withdrawal").order_by("-pk")
    return known.annotate(downloaded_by=Subquery(downloads.values("actor")[:1]))


def unsent() -> QuerySet[Withdrawal]:
    """With no payment order yet, or with one that is not yet in the bank's folder."""
    unfiled = PaymentOrder.objects.filter(filed=False).values("withdrawal")
    return Withdrawal.objects.filter(pk__in=unordered().values("pk").union(unfiled))


def refuse_if_ours(iban: str) -> None:
    """A withdrawal to it would leave the books, and never leave the bank."""
    if NomineeAccount.objects.filter(iban=iban).exists():
        raise NotAllowed("That is the depository's own account. Give yours.", field="iban")


def order_payments(now: datetime) -> None:
    """A withdrawal waits here until the depository's own account in its currency is on record."""
    accounts = NomineeAccount.objects.in_bulk()
    outbox = Setback.Outbox.PAYMENT_ORDER
    for one in setbacks.ready(now, outbox, unordered().filter(currency__in=list(accounts))):
        with setbacks.attempt(now, outbox, one.pk, one.participant_id, one.request.reference):
            message = pain_001(one, accounts[one.currency], now)
            PaymentOrder.objects.create(withdrawal_id=one.pk, created_at=now, xml=message.decode())


def pain_001(withdrawal: Withdrawal, account: NomineeAccount, now: datetime) -> bytes:
    # The bank quotes it back, which is how the debit on the statement is recognised.
    reference = f"QOIMA-W{withdrawal.pk}"
    if not is_payable(withdrawal.money):
        raise Invalid("{currency} has no decimals.", currency=withdrawal.currency)
    amount = from_minor(withdrawal.amount_minor)
    if withdrawal.currency in WHOLE_ONLY:
        amount = amount.quantize(1)
    registered = withdrawal.participant.bank_accounts.filter(currency=withdrawal.currency)
    codes = registered.filter(iban=withdrawal.iban).first() or BankAccount()
    number = {"Id": codes.bin, "SchmeNm/Prtry": "BIN"} if codes.bin else None
    own = LegalDetails.objects.filter(pk=CSD).first()
    header = {
        "MsgId": reference,
        "CreDtTm": now.isoformat(timespec="seconds"),
        "NbOfTxs": 1,
        "CtrlSum": amount,
        "InitgPty/Nm": own.name[:140] if own else "Qoima",
    }
    payment = {
        "PmtInfId": reference,
        "PmtMtd": "TRF",
        "ReqdExctnDt/Dt": now.date(),
        "Dbtr/Nm": own.name[:140] if own else "Qoima nominee",
        "DbtrAcct/Id/IBAN": account.iban,
        "DbtrAgt/FinInstnId/BICFI": account.bic,
        "CdtTrfTxInf": {
            "PmtId/EndToEndId": reference,
            "Amt/InstdAmt": {"@Ccy": withdrawal.currency, "#text": amount},
            "CdtrAgt/FinInstnId/BICFI": withdrawal.bic,
            "Cdtr": {"Nm": withdrawal.participant.name[:140], "Id/OrgId/Othr": number},
            "CdtrAcct/Id/IBAN": withdrawal.iban,
            "Purp/Prtry": codes.purpose_code or None,
            "RgltryRptg/Dtls": {"Tp": "KBE", "Ctry": "KZ", "Cd": codes.kbe} if codes.kbe else None,
            "RmtInf/Ustrd": withdrawal.request.reference,
        },
    }
    return xml.document(
        "pain.001.001.09", {"CstmrCdtTrfInitn": {"GrpHdr": header, "PmtInf": payment}}
    )
