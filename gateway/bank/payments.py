"""Paid withdrawals leave for the settlement bank as pain.001."""

from datetime import datetime
from typing import Any

from django.db.models import OuterRef, QuerySet, Subquery

from core.money import WHOLE_ONLY, from_minor, is_payable
from core.refusals import Invalid
from depository import setbacks
from depository.models import BankAccount, Setback, Withdrawal
from depository.requests.kinds import COMPLETED
from gateway import xml
from gateway.bank import payouts
from gateway.models import NomineeAccount, PaymentOrder


def unordered() -> QuerySet[Withdrawal]:
    paid = Withdrawal.objects.filter(status=COMPLETED, request__payment_order=None)
    return paid.exclude(iban="").select_related("request", "participant")


def orders() -> QuerySet[Any]:
    """Each with the day on which the bank says that it paid."""
    days = payouts.standing().filter(request=OuterRef("withdrawal")).values("booked_on")
    return PaymentOrder.objects.annotate(debited_on=Subquery(days[:1]))


def count_unsent() -> int:
    unfiled = PaymentOrder.objects.filter(filed=False).values("withdrawal")
    return unordered().values("pk").union(unfiled).count()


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
    header = {
        "MsgId": reference,
        "CreDtTm": now.isoformat(timespec="seconds"),
        "NbOfTxs": 1,
        "CtrlSum": amount,
        "InitgPty/Nm": "Qoima",
    }
    payment = {
        "PmtInfId": reference,
        "PmtMtd": "TRF",
        "ReqdExctnDt/Dt": now.date(),
        "Dbtr/Nm": "Qoima nominee",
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
