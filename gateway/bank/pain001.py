"""Creates a pain.001 payment order to the settlement bank for each paid withdrawal."""

from datetime import datetime

from billing.models import LegalDetails
from cash.models import BankAccount, NomineeAccount, PaymentOrder, Withdrawal
from cash.payment_orders import withdrawals_without_order
from core.actors import CSD
from core.money import as_decimal, is_payable
from core.refusals import Invalid
from depository.models import DeliveryFailure
from depository.notifications import delivery_failures
from gateway import xml


def order_payments(now: datetime) -> None:
    """Create the missing orders. Each needs the depository's own bank account in its currency."""
    accounts = NomineeAccount.objects.in_bulk()
    outbox = DeliveryFailure.Outbox.PAYMENT_ORDER
    for one in delivery_failures.items_to_deliver(
        now, outbox, withdrawals_without_order().filter(currency__in=list(accounts))
    ):
        with delivery_failures.delivery_attempt(
            now, outbox, one.pk, one.participant_id, one.request.reference
        ):
            message = pain_001(one, accounts[one.currency], now)
            PaymentOrder.objects.create(withdrawal_id=one.pk, created_at=now, xml=message.decode())


def pain_001(withdrawal: Withdrawal, account: NomineeAccount, now: datetime) -> bytes:
    # The bank quotes this reference on its statement, which identifies the debit.
    reference = f"QOIMA-W{withdrawal.pk}"
    if not is_payable(withdrawal.money):
        raise Invalid("{currency} has no decimals.", currency=withdrawal.currency)
    amount = as_decimal(withdrawal.money)
    registered = withdrawal.participant.bank_accounts.filter(currency=withdrawal.currency)
    codes = registered.filter(iban=withdrawal.iban).first() or BankAccount()
    details = LegalDetails.objects.in_bulk([CSD, withdrawal.participant_id])
    own = details.get(CSD, LegalDetails())
    theirs = details.get(withdrawal.participant_id, LegalDetails(name=withdrawal.participant.name))
    header = {
        "MsgId": reference,
        "CreDtTm": now.isoformat(timespec="seconds"),
        "NbOfTxs": 1,
        "CtrlSum": amount,
        "InitgPty": _party(own.name, own.bin),
    }
    payment = {
        "PmtInfId": reference,
        "PmtMtd": "TRF",
        "ReqdExctnDt/Dt": now.date(),
        "Dbtr": _party(own.name, own.bin),
        "DbtrAcct/Id/IBAN": account.iban,
        "DbtrAgt/FinInstnId/BICFI": account.bic,
        "CdtTrfTxInf": {
            "PmtId/EndToEndId": reference,
            "Amt/InstdAmt": {"@Ccy": withdrawal.currency, "#text": amount},
            "CdtrAgt/FinInstnId/BICFI": withdrawal.bic,
            "Cdtr": _party(theirs.name, codes.bin or theirs.bin),
            "CdtrAcct/Id/IBAN": withdrawal.iban,
            "Purp/Prtry": codes.purpose_code or None,
            "RgltryRptg/Dtls": {"Tp": "KBE", "Ctry": "KZ", "Cd": codes.kbe} if codes.kbe else None,
            # A 1C statement has no end-to-end reference, but it repeats the purpose.
            "RmtInf/Ustrd": f"{reference} {withdrawal.request.reference}",
        },
    }
    return xml.document(
        "pain.001.001.09", {"CstmrCdtTrfInitn": {"GrpHdr": header, "PmtInf": payment}}
    )


def _party(name: str, bin_number: str) -> dict[str, object]:
    number = {"Id": bin_number, "SchmeNm/Prtry": "BIN"} if bin_number else None
    return {"Nm": name[:140] or None, "Id/OrgId/Othr": number}
