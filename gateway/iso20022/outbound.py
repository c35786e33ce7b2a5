"""Builds ISO 20022 status advices (sese.024), confirmations (sese.025) and statements (semt.002,
semt.017).
"""

from collections import defaultdict
from datetime import date

from django.utils import translation

from core import booking_time
from core.acts import Act
from core.messages import Message
from core.money import from_minor
from depository.requests.kinds import CANCELLED
from gateway import xml
from gateway.iso20022.references import short_reference
from ledger import balances
from ledger.book_types import is_cash
from ledger.models import Posting
from operations.forecast import unsettled_reasons
from settlement.kinds.instructions import UNMATCHED, Instruction
from settlement.models import SETTLED, Obligation

MISMATCH_CODES = {
    "product": "DSEC",
    "quantity": "DQUA",
    "amount_minor": "DMON",
    "settlement_date": "DDAT",
    "counterparty_account": "SAFE",
}
NO_REASON = {"NoSpcfdRsn": "NORE"}
RenderedMessage = tuple[str, bytes]


def instruction_advice(act: Act, instruction: Instruction) -> RenderedMessage:
    if instruction.obligation:
        return obligation_advice(
            act,
            instruction.obligation,
            instruction.owner(),
            instruction.reference,
            _cancelling(instruction),
        )
    status: dict[str, object] = {"PrcgSts/Canc": NO_REASON}
    if instruction.status == UNMATCHED:
        miss = instruction.nearest()
        status = {
            "PrcgSts/AckdAccptd": NO_REASON,
            "MtchgSts/Umtchd/Rsn/Cd/Cd": MISMATCH_CODES[miss[1]] if miss else "CMIS",
        }
    elif instruction.request.is_open:
        status = {"PrcgSts/PdgPrcg": NO_REASON}
    return _status({"AcctOwnrTxId": short_reference(instruction.reference)}, status)


def _cancelling(instruction: Instruction) -> dict[str, object]:
    """The cancellation status. A matched instruction stands until both sides ask to cancel it."""
    if instruction.asks_to_cancel:
        return {"PrcgSts/PdgCxl": NO_REASON}
    if instruction.match and Instruction.of(instruction.match).asks_to_cancel:
        return {"PrcgSts/CxlReqd": {}}
    return {}


def obligation_advice(
    act: Act,
    one: Obligation,
    party: str,
    reference: str = "",
    processing: dict[str, object] | None = None,
) -> RenderedMessage:
    identity = {
        "AcctOwnrTxId": short_reference(reference or one.reference),
        "MktInfrstrctrTxId": one.pk,
    }
    if one.status == SETTLED:
        return _confirmation(one, party, identity)
    if one.status == CANCELLED:
        return _status(identity, {"PrcgSts/Canc": NO_REASON})
    is_failing, code, sentence = cause_of_delay(act, one, party)
    with translation.override("en"):
        details = {"Cd/Cd": code, "AddtlRsnInf": str(sentence)[:210]}
    settling = f"SttlmSts/{'Flng' if is_failing else 'Pdg'}/Rsn"
    return _status(identity, {**(processing or {}), "MtchgSts/Mtchd": {}, settling: details})


def cause_of_delay(act: Act, one: Obligation, party: str) -> tuple[bool, str, Message]:
    """Whether the obligation is failing or only pending, and the reason as a code and in words."""
    reason = unsettled_reasons.unsettled_reason(act, one, party)
    # Failing reasons have no code for "not yet due"; an overdue item normally has another reason.
    is_overdue = bool(one.settlement_date and one.settlement_date < act.day)
    is_failing = is_overdue and reason.iso_code != "FUTU"
    # Pending reasons have no code for "awaiting the next cycle". FUTU says that nothing is wrong.
    code = "FUTU" if reason.iso_code == "CYCL" and not is_failing else reason.iso_code
    return is_failing, code, reason.sentence


def holdings(account: str, day: date) -> RenderedMessage:
    _starts, ends = booking_time.statement_period(day, day)
    held = sorted(
        (isin, size)
        for (_holder, isin), size in (+balances.balances_before(ends, [account])).items()
        if not is_cash(isin)
    )
    report = {
        "Pgntn": {"PgNb": 1, "LastPgInd": True},
        "StmtGnlDtls": {
            "StmtDtTm/Dt": day,
            "Frqcy/Cd": "DAIL",
            "UpdTp/Cd": "COMP",
            "StmtBsis/Cd": "SETT",
            "ActvtyInd": bool(held),
            "SubAcctInd": False,
        },
        "SfkpgAcct": {"Id": account, "Nm": balances.last_hash_before(ends) or None},
        "BalForAcct": [
            {"FinInstrmId/ISIN": isin, "AggtBal": {"ShrtLngInd": "LONG", "Qty/Qty/Qty/Unit": size}}
            for isin, size in held
        ],
    }
    return "semt.002", xml.document("semt.002.001.11", {"SctiesBalCtdyRpt": report})


def postings(account: str, day: date) -> RenderedMessage:
    starts, ends = booking_time.statement_period(day, day)
    moved = balances.movements_between([account], starts, ends)
    by_isin = defaultdict(list)
    for posting in moved.select_related("entry").order_by("pk"):
        if not is_cash(posting.asset):
            by_isin[posting.asset].append(posting)
    references = [posting.reference for found in by_isin.values() for posting in found]
    against_payment = set(
        Obligation.objects.filter(reference__any=references, amount_minor__gt=0).values_list(
            "reference", flat=True
        )
    )

    def transaction(posting: Posting) -> dict[str, object]:
        return {
            "AcctOwnrTxId": short_reference(
                posting.reference or posting.entry.reference or "NONREF"
            ),
            "TxDtls": {
                "TxActvty/Cd": "CORP" if posting.entry.cause == "redemption" else "SETT",
                "SctiesMvmntTp": "DELI" if posting.source == account else "RECE",
                "Pmt": "APMT" if posting.reference in against_payment else "FREE",
                "PstngQty/Qty/Unit": posting.quantity,
                "FctvSttlmDt/Dt": day,
            },
        }

    report = {
        "Pgntn": {"PgNb": 1, "LastPgInd": True},
        "StmtGnlDtls": {
            "StmtPrd/FrDtToDt": {"FrDt": day, "ToDt": day},
            "StmtBsis/Cd": "SETT",
            "ActvtyInd": bool(by_isin),
            "SubAcctInd": False,
        },
        "SfkpgAcct": {
            "Id": account,
            "Nm": balances.last_hash_before(ends) or None,
        },
        "FinInstrmDtls": [
            {"FinInstrmId/ISIN": isin, "Tx": [transaction(posting) for posting in found]}
            for isin, found in sorted(by_isin.items())
        ],
    }
    return "semt.017", xml.document("semt.017.001.12", {"SctiesTxPstngRpt": report})


def _status(identity: dict[str, object], status: dict[str, object]) -> RenderedMessage:
    return "sese.024", xml.document(
        "sese.024.001.12", {"SctiesSttlmTxStsAdvc": {"TxId": identity, **status}}
    )


def _confirmation(one: Obligation, party: str, identity: dict[str, object]) -> RenderedMessage:
    delivers = party == one.seller
    # When proceeds or payments are netted into the obligation, the seller may be the payer.
    is_reversed = one.payer != one.payee and (one.payer, one.payee) == (one.seller, one.buyer)
    amount = {
        "Amt": {"@Ccy": one.currency, "#text": from_minor(one.amount_minor)},
        "CdtDbtInd": "CRDT" if delivers != is_reversed else "DBIT",
    }
    account = one.seller_account if delivers else one.buyer_account
    confirmation = {
        "TxIdDtls": {
            **identity,
            "SctiesMvmntTp": "DELI" if delivers else "RECE",
            "Pmt": "APMT" if one.amount_minor else "FREE",
        },
        "TradDtls/FctvSttlmDt/Dt/Dt": one.settled_on,
        "FinInstrmId": {"ISIN": one.isin or None},
        "QtyAndAcctDtls": {"SttldQty/Qty/Unit": one.quantity, "SfkpgAcct/Id": account or None},
        "SttlmParams/SctiesTxTp/Cd": "REPU" if one.origin.startswith("repo") else "TRAD",
        "SttldAmt": amount if one.amount_minor else None,
    }
    return "sese.025", xml.document("sese.025.001.11", {"SctiesSttlmTxConf": confirmation})
