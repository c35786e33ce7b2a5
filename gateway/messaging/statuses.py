"""The statuses of instructions, obligations and cancellations, in ISO 15022's codes.

ISO 20022 has the same statuses under other names, and the same reason codes.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from django.utils import translation

from core.acts import Act
from core.calendar import Time
from core.messages import Message, msg
from core.refusals import NotAllowed, Refusal, Unknown
from depository.requests.kinds import CANCELLED, LAPSED
from gateway.messaging.inbound import is_cancellation_requested
from gateway.models import Upload
from operations.forecast import unsettled_reasons
from settlement.kinds.instructions import UNMATCHED, Instruction
from settlement.models import SETTLED, UNSETTLED, Obligation

OTHER = "OTHR"
MISMATCH_CODES = {
    "product": "DSEC",
    "quantity": "DQUA",
    "amount_minor": "DMON",
    "settlement_date": "DDAT",
    "counterparty_account": "SAFE",
}
# Each rejection reason, with the columns, MT fields and XML elements that it stands for.
REJECTIONS = {
    "DSEC": "^isin|^35B|FinInstrmId",
    "DQUA": "^quantity|^36B|SttlmQty",
    "DMON": "^amount|^19A|SttlmAmt",
    "DDAT": "^settlement_date|^98.::SETT|SttlmDt",
    "SAFE": "^account|^97.::SAFE|SfkpgAcct",
    "DEPT": "::PSET|Dpstry",
    "ICAG": "^counterparty|^95|Pty1",
    "REFE": "^reference|^20C::SEME|^TxId",
}
# A cancellation may quote no instruction, or more than one.
QUOTING_FIELDS = ("20C::PREV", "TxId")
MISQUOTED = {Unknown.code: "NRGN", NotAllowed.code: "NRGM"}


class Reason(NamedTuple):
    code: str
    words: str = ""


class Status(NamedTuple):
    # IPRC for processing, MTCH for matching, SETT for settlement, and CPRC for a cancellation.
    qualifier: str
    code: str
    reasons: tuple[Reason, ...] = ()


class Fault(NamedTuple):
    """One cause of a message's refusal."""

    column: str
    code: str
    message: Message | str


def faults_of(refusal: Refusal) -> list[Fault]:
    return [Fault(one.field, one.code, one.phrase) for one in refusal.faults]


def faults_by_line(upload: Upload) -> dict[int, list[Fault]]:
    found: dict[int, list[Fault]] = {}
    for one in upload.faults.order_by("line", "pk"):
        found.setdefault(one.line, []).append(Fault(one.column, one.code, one.message))
    return found


def of_instruction(act: Act, one: Instruction) -> list[Status]:
    if one.obligation:
        # A matched instruction stands until both sides ask to cancel it.
        processing = _status("IPRC", "PACK")
        if one.asks_to_cancel:
            processing = _status("IPRC", "CANP", "CONF")
        elif one.match and Instruction.of(one.match).asks_to_cancel:
            processing = _status("IPRC", "CPRC")
        found = of_obligation(act, one.obligation, one.owner())
        return [processing, *found] if one.obligation.status in UNSETTLED else found
    if one.status == UNMATCHED:
        reason = MISMATCH_CODES[miss[1]] if (miss := one.nearest()) else "CMIS"
        held = [_status("SETT", "PEND", "PREA")] if one.on_hold else []
        return [_status("IPRC", "PACK"), _status("MTCH", "NMAT", reason), *held]
    if one.request.is_open:
        return [_status("IPRC", "PPRC", OTHER, msg("A colleague must countersign it."))]
    return [_status("IPRC", "CAND", "CANS" if one.status == LAPSED else "")]


def of_obligation(act: Act, one: Obligation, party: str) -> list[Status]:
    """It is pending while it can still settle on its date, and failing from that day's cut-off."""
    if one.status == CANCELLED:
        return [_status("IPRC", "CAND")]
    sentence, code, _cure = unsettled_reasons.unsettled_reason(act, one, party)
    if one.settlement_date and act.as_of >= act.calendar.at(one.settlement_date, Time.CUT_OFF):
        # Failing reasons have no code for "not yet due".
        settling = _status("SETT", "PENF", OTHER if code == "FUTU" else code, sentence)
    else:
        # Pending reasons have no code for "awaiting the next cycle". FUTU says nothing is wrong.
        settling = _status("SETT", "PEND", "FUTU" if code == "CYCL" else code, sentence)
    return [_status("MTCH", "MACH"), settling]


def of_cancellation(one: Instruction) -> Status:
    if one.status == SETTLED:
        return _status("CPRC", "DEND", "DSET")
    if one.request.is_open:
        return _status("CPRC", "CANP", "CONF")
    return _status("CPRC", "DEND", "DCAN") if one.status == LAPSED else _status("CPRC", "CAND")


def is_past_cancelling(one: Instruction) -> bool:
    """Whether a refused cancellation is denied, as the instruction has settled or lapsed."""
    return not (one.request.is_open or is_cancellation_requested(one))


def of_refusal(qualifier: str, faults: Iterable[Fault], lead: str = "") -> Status:
    """A rejection, with the first fault of each reason. `lead` starts each reason's words."""
    reasons: dict[str, Reason] = {}
    for column, refusal_code, message in faults:
        if qualifier == "CPRC":
            code = MISQUOTED.get(refusal_code, OTHER) if column in QUOTING_FIELDS else OTHER
        else:
            code = next((c for c, names in REJECTIONS.items() if re.search(names, column)), OTHER)
        words = f"{column}: {_in_english(message)}" if column else _in_english(message)
        reasons.setdefault(code, Reason(code, lead + words))
    return Status(qualifier, "REJT", tuple(reasons.values()))


def _status(qualifier: str, code: str, reason: str = "", words: Message | str = "") -> Status:
    return Status(qualifier, code, (Reason(reason, _in_english(words)),) if reason else ())


def _in_english(words: Message | str) -> str:
    with translation.override("en"):
        return str(words)
