"""A participant's sese.023 becomes an instruction, and its sese.020 cancels one."""

from datetime import datetime

from core.actors import Actor
from core.refusals import Invalid, Unknown
from depository.models import Account, Product
from depository.requests import actions, intake
from depository.requests.intake import Receipt
from depository.requests.kinds import CANCELLED
from gateway import xml
from gateway.xml import Element, text
from settlement.kinds.instructions import DELIVER, RECEIVE, Instruction

DIRECTIONS = {"DELI": DELIVER, "RECE": RECEIVE}


def receive(actor: Actor, at: datetime, content: bytes) -> Receipt:
    root = xml.parse(content)
    if (instruction := root.find(".//SctiesSttlmTxInstr")) is not None:
        return intake.submit(actor, at, Instruction, _fields(instruction))
    if (cancellation := root.find(".//SctiesTxCxlReq")) is not None:
        return _cancel(actor, at, text(cancellation, "AcctOwnrTxId/SctiesSttlmTxId/TxId"))
    raise Invalid("This is neither a sese.023 nor a sese.020 message.")


def _fields(message: Element) -> dict[str, str]:
    movement, payment = (
        text(message, f"SttlmTpAndAddtlParams/{name}") for name in ("SctiesMvmntTp", "Pmt")
    )
    if movement not in DIRECTIONS or payment not in ("APMT", "FREE"):
        raise Invalid("Give DELI or RECE, and APMT or FREE.", field="SttlmTpAndAddtlParams")
    isin, amount = text(message, "FinInstrmId/ISIN"), message.find("SttlmAmt/Amt")
    if (payment == "APMT") != (amount is not None):
        raise Invalid("An amount goes with APMT, and none with FREE.", field="SttlmAmt")
    if amount is not None:
        if text(message, "SttlmAmt/CdtDbtInd") != ("CRDT" if movement == "DELI" else "DBIT"):
            raise Invalid("The money must go the other way from the securities.", field="SttlmAmt")
        if other := Product.objects.filter(pk=isin).exclude(currency=amount.get("Ccy")).first():
            raise Invalid(
                "{isin} settles in {currency}.",
                field="SttlmAmt",
                isin=isin,
                currency=other.currency,
            )
    party = f"{'Rcvg' if movement == 'DELI' else 'Dlvrg'}SttlmPties/Pty1"
    their_account = Account.objects.filter(
        pk=text(message, f"{party}/SfkpgAcct/Id").upper()
    ).first()
    return {
        "reference": text(message, "TxId"),
        "direction": DIRECTIONS[movement],
        "account": text(message, "QtyAndAcctDtls/SfkpgAcct/Id"),
        "counterparty": text(message, f"{party}/Id/PrtryId/Id")
        or (their_account.participant_id if their_account else ""),
        "isin": isin,
        "quantity": _decimal(text(message, "QtyAndAcctDtls/SttlmQty/Qty/Unit")),
        "amount": _decimal(text(message, "SttlmAmt/Amt")),
        "settlement_date": text(message, "TradDtls/SttlmDt/Dt/Dt", "TradDtls/SttlmDt/Dt/DtTm")[:10],
        "hold": text(message, "SttlmParams/HldInd/Ind"),
    }


def _decimal(number: str) -> str:
    """In XML the mark is always a dot, so 1.000 is one."""
    return number.rstrip("0").rstrip(".") if "." in number else number


def _cancel(actor: Actor, at: datetime, reference: str) -> Receipt:
    if not (instruction := Instruction.sent_by(actor.party, reference)):
        raise Unknown("“{key}” is not on record. Check the code.", field="TxId", key=reference[:40])
    row = instruction.request
    if row.status == CANCELLED or (row.is_open and instruction.asks_to_cancel):
        return Receipt(row, is_repeat=True)
    return Receipt(actions.take(actor, at, row.pk, "cancel"), is_repeat=False)
