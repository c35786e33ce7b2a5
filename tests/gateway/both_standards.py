"""Reads what an MT and an XML message each say of a transaction, in the same terms."""

from decimal import Decimal
from typing import NamedTuple

from gateway import xml


class Said(NamedTuple):
    reference: str
    obligation: str
    direction: str
    payment: str
    type: str
    quantity: tuple
    # What the account's owner receives, which is negative if it pays.
    cash: tuple | None
    deliverer: str
    receiver: str
    parts: tuple
    statuses: list


XML_STATUSES = {
    "AckdAccptd": "PACK",
    "PdgPrcg": "PPRC",
    "Canc": "CAND",
    "PdgCxl": "CANP",
    "CxlReqd": "CPRC",
    "Mtchd": "MACH",
    "Umtchd": "NMAT",
    "Pdg": "PEND",
    "Flng": "PENF",
}


def said_in_mt(values, number=""):
    """`number` is a confirmation's type, which alone gives its direction."""
    direction = values.get("direction") or ("DELI" if number in ("546", "547") else "RECE")
    links = dict(link["reference"] for link in values["links"])
    amount = values["amounts"][0]["sums"][0][1] if "amounts" in values else values.get("amount")
    parties = {role: one.name for role, one in (p["party"] for p in values.get("parties", ()))}
    return Said(
        links["RELA"],
        links.get("MITI", "").removeprefix("QO+"),
        direction,
        values.get("payment") or ("APMT" if number in ("545", "547") else "FREE"),
        values.get("transaction_type") or values.get("event_type", ""),
        values["quantity"],
        amount and (amount.unit, amount.number if direction == "DELI" else -amount.number),
        parties.get("DEAG", ""),
        parties.get("REAG", ""),
        tuple(map(values.get, ("in_part", "settled_before", "remaining"))),
        [
            (one["status"][1], *(why["reason"][1] for why in one.get("reasons", ())))
            for one in values.get("statuses", ())
        ],
    )


def said_in_xml(root):
    def text(*paths):
        return xml.text(root, *(f".//{path}" for path in paths))

    def size(*paths):
        for one in (one for path in paths for one in root.iterfind(f".//{path}/*")):
            return {"Unit": "UNIT", "FaceAmt": "FAMT"}[one.tag], Decimal(one.text)
        return None

    amount, sign = root.find(".//Amt"), 1 if text("CdtDbtInd", "CdtDbt") == "CRDT" else -1
    sides = (f"{side}SttlmPties/Pty1/Id" for side in ("Dlvrg", "Rcvg"))
    return Said(
        text("AcctOwnrTxId"),
        text("MktInfrstrctrTxId"),
        text("SctiesMvmntTp"),
        text("Pmt"),
        text("SctiesTxTp/Cd", "CorpActnEvtTp/Cd"),
        size("SttlmQty/Qty", "SttldQty/Qty", "PstngQty/Qty"),
        None if amount is None else (amount.get("Ccy"), sign * Decimal(amount.text)),
        *(text(f"{side}/AnyBIC", f"{side}/PrtryId/Id") for side in sides),
        (text("PrtlSttlm") or None, size("PrevslySttldQty"), size("RmngToBeSttldQty")),
        [
            (
                XML_STATUSES[one.tag],
                *(c.text.replace("OTHR", "NARR") for c in one.iterfind("*/*/Cd")),
            )
            for group in root.iter("PrcgSts", "MtchgSts", "SttlmSts")
            for one in group
        ],
    )
