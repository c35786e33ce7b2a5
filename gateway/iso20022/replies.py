"""Answers inbound messages: a refused sese.023 with a sese.024, and a sese.020 with a sese.027."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from core.fields import sanitise_text
from core.refusals import Refusal
from gateway import xml
from gateway.iso20022 import instructions, outbound
from gateway.iso20022.envelopes import CANCELLATION, INSTRUCTION, MxMessage
from gateway.iso20022.outbound import Content, RenderedMessage
from gateway.iso20022.references import LONGEST, short_reference
from gateway.messaging import statuses, transactions
from gateway.messaging.statuses import Fault, Status
from gateway.messaging.transactions import NO_REFERENCE
from settlement.kinds.instructions import Instruction


def replies(
    party: str, messages: Mapping[int, MxMessage], faults: Mapping[int, Sequence[Fault]]
) -> Iterator[tuple[int, RenderedMessage]]:
    """Both mappings are keyed by line. An accepted instruction's status follows its notice."""
    for line, message in messages.items():
        if message.body.tag == CANCELLATION:
            yield line, _to_cancellation(party, message, faults.get(line, ()))
        elif message.body.tag == INSTRUCTION and line in faults:
            status = statuses.of_refusal("IPRC", faults[line])
            yield line, outbound.status_advice({"AcctOwnrTxId": _quoted(message)}, [status])


def cancellation_advice(one: Instruction, reference: str = NO_REFERENCE) -> RenderedMessage:
    own = transactions.of_instruction(one)
    identity: Content = {
        "MktInfrstrctrTxId": own.obligation,
        "AcctOwnrTxId/SctiesSttlmTxId": {
            "TxId": short_reference(one.reference),
            "SctiesMvmntTp": own.direction,
            "Pmt": own.payment,
        },
    }
    return _advice(reference, identity, statuses.of_cancellation(one))


def _to_cancellation(party: str, message: MxMessage, faults: Sequence[Fault]) -> RenderedMessage:
    # A sese.020 has no reference of its own, except in its header.
    own = "" if message.header is None else xml.text(message.header, "BizMsgIdr")
    reference = short_reference(sanitise_text(own) or NO_REFERENCE)
    with suppress(Refusal):
        number = xml.text(message.body, "MktInfrstrctrTxId")
        one = instructions.quoted_instruction(party, message.reference, sanitise_text(number))
        if not faults or statuses.is_past_cancelling(one):
            return cancellation_advice(one, reference)
    identity: Content = {"AcctOwnrTxId/OthrTxId/Id": _quoted(message)}
    return _advice(reference, identity, statuses.of_refusal("CPRC", faults))


def _quoted(message: MxMessage) -> str:
    """The sender's reference. One that fits is repeated as it came, even if it looks shortened."""
    quoted = message.reference or NO_REFERENCE
    return quoted if len(quoted) <= LONGEST else short_reference(quoted)


def _advice(reference: str, identity: Content, status: Status) -> RenderedMessage:
    advice = {"CxlReqRef": reference, "TxId": identity, **outbound.status_elements([status])}
    return "sese.027", xml.document("sese.027.001.07", {"SctiesTxCxlReqStsAdvc": advice})
