"""Builds ISO 20022 status advices (sese.024), confirmations (sese.025) and statements (semt.002,
semt.017).
"""

from collections.abc import Iterable
from datetime import date
from itertools import groupby
from operator import attrgetter

from core import booking_time, unit_of_work
from core.acts import Act
from core.money import ZERO_DECIMAL_CURRENCIES
from depository.models import Account, Product
from gateway import xml
from gateway.fin.options import Size
from gateway.iso20022 import references
from gateway.iso20022.parties import MxPartyDirectory
from gateway.iso20022.references import short_reference
from gateway.messaging import statuses, transactions
from gateway.messaging.postings import Postings, SecuritiesPosting, last_close
from gateway.messaging.statuses import Status
from gateway.messaging.transactions import Transaction
from ledger import balances
from ledger.book_types import is_cash
from settlement.kinds.instructions import Instruction
from settlement.models import Obligation

Content = dict[str, object]
RenderedMessage = tuple[str, bytes]

STATUS_PATHS = {
    "PACK": "PrcgSts/AckdAccptd",
    "PPRC": "PrcgSts/PdgPrcg",
    "REJT": "PrcgSts/Rjctd",
    "CAND": "PrcgSts/Canc",
    "CANP": "PrcgSts/PdgCxl",
    "CPRC": "PrcgSts/CxlReqd",
    "DEND": "PrcgSts/Dnd",
    "MACH": "MtchgSts/Mtchd",
    "NMAT": "MtchgSts/Umtchd",
    "PEND": "SttlmSts/Pdg",
    "PENF": "SttlmSts/Flng",
}
# These elements have no place for "no reason".
BARE_STATUSES = ("CPRC", "MACH")
ONLY_PAGE = {"PgNb": 1, "LastPgInd": True}


def instruction_advice(act: Act, instruction: Instruction) -> RenderedMessage:
    one = transactions.of_instruction(instruction)
    if one.settled_on:
        return _confirmation(one)
    return _status(one, statuses.of_instruction(act, instruction))


def obligation_advice(act: Act, one: Obligation, party: str) -> RenderedMessage:
    """Someone who is on neither side, as staff are, gets the receiver's message."""
    if instruction := references.own_instruction(party, one.pk):
        return instruction_advice(act, instruction)
    transaction = transactions.of_obligation(one, delivers=party == one.seller)
    if not one.settled_on:
        return _status(transaction, statuses.of_obligation(act, one, party))
    return _confirmation(next(transactions.of_settled([one], party), transaction))


def status_advice(identity: Content, found: Iterable[Status], **more: object) -> RenderedMessage:
    advice = {"TxId": identity, **status_elements(found), **more}
    return "sese.024", xml.document("sese.024.001.12", {"SctiesSttlmTxStsAdvc": advice})


def status_elements(found: Iterable[Status]) -> Content:
    elements: Content = {}
    for one in found:
        reasons = [{"Cd/Cd": code, "AddtlRsnInf": text[:210] or None} for code, text in one.reasons]
        no_reason = {} if one.code in BARE_STATUSES else {"NoSpcfdRsn": "NORE"}
        elements[STATUS_PATHS[one.code]] = {"Rsn": reasons} if reasons else no_reason
    return elements


def holdings(account: str, day: date) -> RenderedMessage:
    _starts, ends = booking_time.statement_period(day, day)
    held = +balances.balances_before(ends, [account])
    units = {isin: size for (_holder, isin), size in held.items() if not is_cash(isin)}
    with unit_of_work.cached():
        sizes = {
            isin: transactions.quantity_of(product, units[isin])
            for isin, product in unit_of_work.load(Product, sorted(units)).items()
        }
    report = {
        "Pgntn": ONLY_PAGE,
        "StmtGnlDtls": {
            "StmtDtTm/Dt": day,
            "Frqcy/Cd": "DAIL" if last_close(day) == day else "ADHO",
            "UpdTp/Cd": "COMP",
            "StmtBsis/Cd": "SETT",
            "ActvtyInd": bool(sizes),
            "SubAcctInd": False,
        },
        "SfkpgAcct": _named(Account.objects.get(pk=account)),
        "BalForAcct": [
            {
                "FinInstrmId/ISIN": isin,
                "AggtBal": {"ShrtLngInd": "LONG", "Qty/Qty/Qty": _quantity(size)},
            }
            for isin, size in sizes.items()
        ],
    }
    return "semt.002", xml.document("semt.002.001.11", {"SctiesBalCtdyRpt": report})


def postings(account: str, day: date) -> RenderedMessage:
    own, directory = Account.objects.get(pk=account), MxPartyDirectory()
    with unit_of_work.cached():
        moved = list(Postings(own.participant_id, [account], (day, day)).of_securities([account]))
    report = {
        "Pgntn": ONLY_PAGE,
        "StmtGnlDtls": {
            "StmtPrd/FrDtToDt": {"FrDt": day, "ToDt": day},
            "StmtBsis/Cd": "SETT",
            "ActvtyInd": bool(moved),
            "SubAcctInd": False,
        },
        "SfkpgAcct": _named(own),
        "FinInstrmDtls": [
            {"FinInstrmId/ISIN": isin, "Tx": [_posting(one, directory) for one in alike]}
            for isin, alike in groupby(moved, attrgetter("isin"))
        ],
    }
    return "semt.017", xml.document("semt.017.001.12", {"SctiesTxPstngRpt": report})


def _named(account: Account) -> Content:
    return {"Id": account.code, "Nm": (account.holder or account.participant.name)[:70]}


def _posting(posting: SecuritiesPosting, directory: MxPartyDirectory) -> Content:
    one = posting.transaction
    details = {
        "TxActvty/Cd": posting.activity,
        "SttlmTxOrCorpActnEvtTp/SctiesTxTp/Cd": one.type or None,
        "SttlmTxOrCorpActnEvtTp/CorpActnEvtTp/Cd": posting.event or None,
        "SctiesMvmntTp": one.direction,
        "Pmt": one.payment,
        "PstngQty/Qty": _quantity(one.quantity),
        "PstngAmt": _amount(one, "CdtDbt"),
        "FctvSttlmDt/Dt": one.settled_on,
        "DlvrgSttlmPties": None if posting.event else directory.chain(one.deliverer),
        "RcvgSttlmPties": None if posting.event else directory.chain(one.receiver),
        "TxAddtlDtls": posting.their_reference or None,
    }
    return _identity(one) | {"TxDtls": details}


def _status(one: Transaction, found: list[Status]) -> RenderedMessage:
    directory = MxPartyDirectory()
    details = {
        "SfkpgAcct/Id": one.account or None,
        "FinInstrmId": {"ISIN": one.product and one.product.isin},
        "SttlmQty/Qty": _quantity(one.quantity),
        "SttlmAmt": _amount(one),
        "SttlmDt": {"Dt/Dt": one.settlement_date} if one.settlement_date else {"DtCd/Cd": "UKWN"},
        "SctiesMvmntTp": one.direction,
        "Pmt": one.payment,
        "SttlmParams/SctiesTxTp/Cd": one.type,
        "RcvgSttlmPties": directory.chain(one.receiver),
        "DlvrgSttlmPties": directory.chain(one.deliverer),
    }
    return status_advice(_identity(one), found, TxDtls=details)


def _confirmation(one: Transaction) -> RenderedMessage:
    directory = MxPartyDirectory()
    confirmation = {
        "TxIdDtls": _identity(one) | {"SctiesMvmntTp": one.direction, "Pmt": one.payment},
        "AddtlParams/PrtlSttlm": one.part,
        "TradDtls": {"SttlmDt/Dt/Dt": one.settlement_date, "FctvSttlmDt/Dt/Dt": one.settled_on},
        "FinInstrmId": {"ISIN": one.product and one.product.isin},
        "QtyAndAcctDtls": {
            "SttldQty/Qty": _quantity(one.quantity),
            "PrevslySttldQty": one.settled_before and _quantity(one.settled_before),
            "RmngToBeSttldQty": one.remaining and _quantity(one.remaining),
            "SfkpgAcct/Id": one.account or None,
        },
        "SttlmParams/SctiesTxTp/Cd": one.type,
        "DlvrgSttlmPties": directory.chain(one.deliverer),
        "RcvgSttlmPties": directory.chain(one.receiver),
        "SttldAmt": _amount(one),
    }
    return "sese.025", xml.document("sese.025.001.11", {"SctiesSttlmTxConf": confirmation})


def _identity(one: Transaction) -> Content:
    return {
        "AcctOwnrTxId": short_reference(one.reference.text),
        "MktInfrstrctrTxId": one.obligation,
    }


def _quantity(size: Size) -> Content:
    return {"FaceAmt" if size.unit == "FAMT" else "Unit": f"{size.number.normalize():f}"}


def _amount(one: Transaction, indicator: str = "CdtDbtInd") -> Content | None:
    if not one.amount:
        return None
    currency, number = one.amount
    places = 0 if currency in ZERO_DECIMAL_CURRENCIES else 2
    return {
        "Amt": {"@Ccy": currency, "#text": f"{abs(number):.{places}f}"},
        indicator: "CRDT" if one.delivers == (number >= 0) else "DBIT",
    }
