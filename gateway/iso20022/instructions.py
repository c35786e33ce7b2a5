"""Converts a sese.023 into an instruction, and finds the instruction that a sese.020 cancels.

Each element is either read, or listed here as safe to ignore, or refused. That makes it safe to
accept any version of the messages.
"""

from contextlib import suppress
from datetime import datetime
from fractions import Fraction

from django.db.models import Q

from core.actors import Actor
from core.refusals import Invalid, Refusal, Unknown
from depository import bond_pricing
from depository.fields import AccountField, ProductField
from depository.models import Product
from gateway.iso20022 import references
from gateway.iso20022.elements import ElementReader
from gateway.iso20022.parties import MxPartyDirectory, require_own_issuer
from gateway.messaging import addressing
from gateway.messaging.amendments import amended_reference
from gateway.messaging.inbound import (
    first_sent,
    holder_of,
    mismatch_error,
    require_currency,
    transaction_type,
    units_of,
    unsupported_term,
)
from settlement.kinds.instructions import DELIVER, RECEIVE, Instruction
from settlement.models import Obligation

LINKED = "Lnkgs/Ref/SctiesSttlmTxId"
DIRECTIONS = {"DELI": DELIVER, "RECE": RECEIVE}
QUANTITY_TYPES = {"Unit": "UNIT", "FaceAmt": "FAMT", "AmtsdVal": "AMOR"}
CHAINS = {
    DELIVER: ("DlvrgSttlmPties", "RcvgSttlmPties"),
    RECEIVE: ("RcvgSttlmPties", "DlvrgSttlmPties"),
}

# Ignored elements. They describe the trade, and ask nothing of the depository.
IGNORED = {
    ".": ("FinInstrmAttrbts",),
    "SttlmTpAndAddtlParams": ("CmonId",),
    "TradDtls": (
        "TradId",
        "UnqTxIdr",
        "TradDt",
        "PlcOfTrad",
        "PlcOfClr",
        "DealPric",
        "TpOfPric",
        "NbOfDaysAcrd",
        "InvstrCpcty",
        "TradOrgtrRole",
        "AffirmSts",
    ),
    "QtyAndAcctDtls": ("SfkpgPlc",),
    "SttlmParams": (
        "SctiesTxTp",
        "HldInd/Rsn",
        "BnfclOwnrsh",
        "MktClntSd",
        "SttlgCpcty",
        "TaxCpcty",
    ),
    "SttlmAmt": ("AcrdIntrstInd", "StmpDtyInd", "BrkrgAmtInd", "RsrchFeeInd"),
    "OthrBizPties": ("Invstr/Id", "Invstr/LEI", "Invstr/Ntlty", "Brkr", "StockXchg", "TradRgltr"),
}
IGNORED_IN_CANCELLATION = ("AcctSvcrTxId", "PrcrTxId", "CxlRsn", "TxDtls/TradDt", "TxDtls/Invstr")
PARTY_DETAILS = ("LEI", "AltrnId", "PrcgId", "PrcgDt", "AddtlInf/PtyCtctDtls")
# Elements that are accepted with just these values, which systems set as a matter of course.
DEFAULT_TERMS = {
    "SttlmTpAndAddtlParams/RcncltnInd": "false",
    "TradDtls/MtchgSts/Cd": "NMAT",
    "SttlmParams/Prty/Nmrc": "0004",
    "SttlmParams/SttlmTxCond/Cd": "NOMC",
    "SttlmParams/Regn/Cd": "YREG",
    "SttlmParams/PrtlSttlmInd": "NPAR",
    "SttlmParams/SctiesRTGS/Ind": "true",
    "SttlmParams/NetgElgblty/Ind": "false",
    "SttlmParams/CCPElgblty/Ind": "false",
    "SttlmParams/FxStgInstr/Ind": "false",
    "SttlmParams/AutomtcBrrwg/Cd": "NBOR",
    "SttlmParams/Trckg/Ind": "false",
    "SttlmParams/LttrOfGrnt/Ind": "false",
    "SttlmParams/RtrLeg": "false",
    "SttlmParams/ElgblForColl": "false",
}


def read_instruction(
    reader: ElementReader, actor: Actor, directory: MxPartyDirectory
) -> dict[str, str]:
    """The columns of an instruction. A duplicate's amortised value is read as it first was."""
    direction, is_paid = _movement(reader, "SttlmTpAndAddtlParams")
    if is_paid and not reader.has("SttlmAmt/Amt"):
        raise Invalid("A value is required.", field="SttlmAmt")
    isin, account = _isin(reader, "FinInstrmId"), _account(reader, "QtyAndAcctDtls/SfkpgAcct")
    sent_at = first_sent(reference := reader.text("TxId"), actor.party)
    texts = {
        "reference": reference,
        "direction": direction,
        "account": account,
        "isin": isin,
        "quantity": _quantity(reader, "QtyAndAcctDtls/SttlmQty", isin, directory, sent_at),
        "amount": _amount(reader, "SttlmAmt", direction, isin) if is_paid else "",
        "settlement_date": reader.day("TradDtls/SttlmDt/Dt"),
        "hold": reader.text("SttlmParams/HldInd/Ind"),
        "transaction_type": transaction_type(reader.text("SttlmParams/SctiesTxTp/Cd")),
        **_counterparty(reader, "", direction, account, actor.party, directory),
    }
    if reader.has(LINKED):
        texts["replaces"] = _replaced(reader, texts["reference"], direction, actor.party)
    if reader.has("SttlmParams/HldInd") and not texts["hold"]:
        raise Invalid("A value is required.", field="SttlmParams/HldInd/Ind")
    if reader.day("SttlmAmt/ValDt") not in ("", texts["settlement_date"]):
        raise unsupported_term("SttlmAmt/ValDt")
    _owner(reader, "QtyAndAcctDtls/AcctOwnr", actor.party, directory)
    # The other amounts only break down the settlement amount, and a free one's is for information.
    reader.ignore(["OthrAmts"] if is_paid else ["OthrAmts", "SttlmAmt"])
    for under, paths in IGNORED.items():
        reader.ignore(paths, under)
    reader.allow(DEFAULT_TERMS | {"QtyAndAcctDtls/CshAcct/Prtry": actor.party})
    reader.require_all_read()
    return texts


def _replaced(reader: ElementReader, reference: str, direction: str, sender: str) -> str:
    """The reference of the instruction that this one amends. No other kind of link is supported."""
    one = references.find_instruction(sender, reader.text(LINKED))
    if not one or one.direction != direction:
        raise unsupported_term("Lnkgs")
    reader.allow({"Lnkgs/PrcgPos/Cd": "INFO"})
    return amended_reference(reference, direction, sender, [one], "Lnkgs")


def instruction_to_cancel(
    reader: ElementReader, actor: Actor, directory: MxPartyDirectory
) -> Instruction:
    """Find the instruction. The message's details must match it, as a part cannot be cancelled."""
    identity = "AcctOwnrTxId/SctiesSttlmTxId"
    if not reader.has(identity) and (other := reader.body.find("AcctOwnrTxId/*")) is not None:
        raise unsupported_term(f"AcctOwnrTxId/{other.tag}")
    reference, number = reader.text(f"{identity}/TxId"), reader.text("MktInfrstrctrTxId")
    one = quoted_instruction(actor.party, reference, number)
    isin, account = one.product.isin, one.account.code
    parties = _counterparty(reader, "TxDtls/", one.direction, account, actor.party, directory)
    amount = _amount(reader, "TxDtls/SttlmAmt", one.direction, isin) if one.amount_minor else ""
    movement = "DELI" if one.direction == DELIVER else "RECE"
    comparisons = {
        "SctiesMvmntTp": (reader.text(f"{identity}/SctiesMvmntTp"), movement),
        "Pmt": (reader.text(f"{identity}/Pmt"), "APMT" if one.amount_minor else "FREE"),
        "SfkpgAcct": (_account(reader, "SfkpgAcct"), account),
        "TxDtls/FinInstrmId": (_isin(reader, "TxDtls/FinInstrmId").upper(), isin),
        "TxDtls/SttlmQty": (_cancelled_quantity(reader, one, directory), str(one.quantity)),
        "TxDtls/SttlmAmt": (amount and Fraction(amount), Fraction(one.amount_minor, 100)),
        f"TxDtls/{CHAINS[one.direction][1]}": (parties["counterparty"], one.counterparty.code),
    }
    for path, (said, held) in comparisons.items():
        if said and said != held:
            raise mismatch_error(path)
    # Closing a day moves the instructions that were due on it, so an earlier date may be right.
    if reader.day("TxDtls/SttlmDt/Dt") > str(one.settlement_date):
        raise mismatch_error("TxDtls/SttlmDt")
    _owner(reader, "AcctOwnr", actor.party, directory)
    reader.ignore(IGNORED_IN_CANCELLATION)
    reader.ignore([] if one.amount_minor else ["TxDtls/SttlmAmt"])
    reader.allow({"FxCxl/Ind": "false"})
    reader.require_all_read()
    return one


def quoted_instruction(party: str, reference: str, number: str) -> Instruction:
    """The party's instruction, by its reference or by its obligation's reference or number."""
    one = references.find_instruction(party, reference)
    if not one and reference == "NONREF" and number.isdecimal() and len(number) < 19:
        one = references.own_instruction(party, int(number))
    own = Obligation.objects.filter(Q(seller=party) | Q(buyer=party))
    if not one and (matched := references.find_obligation(own, reference)):
        one = references.own_instruction(party, matched.pk)
    if not one:
        raise Unknown("“{key}” is not on record. Check the code.", field="TxId", key=reference[:40])
    if number and number != str(one.obligation and one.obligation.pk):
        raise mismatch_error("MktInfrstrctrTxId")
    return one


def _movement(reader: ElementReader, path: str) -> tuple[str, bool]:
    movement, payment = reader.text(f"{path}/SctiesMvmntTp"), reader.text(f"{path}/Pmt")
    if movement not in DIRECTIONS or payment not in ("APMT", "FREE"):
        raise Invalid("Give DELI or RECE, and APMT or FREE.", field=path)
    return DIRECTIONS[movement], payment == "APMT"


def _isin(reader: ElementReader, path: str) -> str:
    reader.ignore(("OthrId", "Desc"), path)
    return reader.text(f"{path}/ISIN")


def _product(isin: str) -> Product:
    try:
        return ProductField().clean(isin)
    except Refusal as refusal:
        raise refusal.about("isin") from None


def _account(reader: ElementReader, path: str) -> str:
    reader.ignore(("Tp", "Nm"), path)
    return reader.text(f"{path}/Id").upper()


def _owner(reader: ElementReader, path: str, sender: str, directory: MxPartyDirectory) -> None:
    directory.require_no_other(sender, reader.body.find(path), path)
    reader.ignore([path])


def _cancelled_quantity(
    reader: ElementReader, one: Instruction, directory: MxPartyDirectory
) -> str:
    """A cancellation may repeat the amortised value as it was sent, or give today's."""
    with suppress(Refusal):
        as_sent = _quantity(reader, "TxDtls/SttlmQty", one.product.isin, directory, one.at)
        if as_sent == str(one.quantity):
            return as_sent
    return _quantity(reader, "TxDtls/SttlmQty", one.product.isin, directory, None)


def _quantity(
    reader: ElementReader, choice: str, isin: str, directory: MxPartyDirectory, at: datetime | None
) -> str:
    found = {_units(reader, path, isin, directory, at) for path in _quantity_paths(reader, choice)}
    if len(found) > 1:
        raise Invalid("These quantities are not the same number of bonds.", field=choice)
    return found.pop()


def _quantity_paths(reader: ElementReader, choice: str) -> list[str]:
    if reader.has(both := f"{choice}/OrgnlAndCurFace"):
        return [f"{both}/FaceAmt", f"{both}/AmtsdVal"]
    return [reader.one_of(*(f"{choice}/Qty/{name}" for name in QUANTITY_TYPES))]


def _units(
    reader: ElementReader, path: str, isin: str, directory: MxPartyDirectory, at: datetime | None
) -> str:
    if not (number := reader.number(path)) or path.endswith("Unit"):
        return number
    product = _product(isin)
    if path.endswith("FaceAmt"):
        product = bond_pricing.as_issued(product)
    elif at:
        product = directory.with_nominal_at(product, at)
    return str(units_of(product, number, path))


def _amount(reader: ElementReader, path: str, direction: str, isin: str) -> str:
    if not (amount := reader.number(f"{path}/Amt")):
        return ""
    if amount == "0":
        raise Invalid("Enter a number above zero.", field=path)
    if reader.text(f"{path}/CdtDbtInd") != ("CRDT" if direction == DELIVER else "DBIT"):
        raise Invalid("The money must go the other way from the securities.", field=path)
    require_currency(_product(isin), reader.body.find(f"{path}/Amt").get("Ccy"), path)
    reader.ignore(["OrgnlCcyAndOrdrdAmt"], path)
    return amount


def _counterparty(
    reader: ElementReader,
    under: str,
    direction: str,
    account: str,
    sender: str,
    directory: MxPartyDirectory,
) -> dict[str, str]:
    ours, theirs = (under + chain for chain in CHAINS[direction])
    _require_settlement_here(reader, ours, theirs)
    for chain in (ours, theirs):
        reader.ignore((*PARTY_DETAILS, "Id/NmAndAdr"), f"{chain}/Pty1")
        reader.ignore(("Id", *PARTY_DETAILS), f"{chain}/Pty2")  # That side's client.
    require_own_issuer(reader, f"{ours}/Pty1/Id")
    _owner(reader, f"{ours}/Pty1/Id", sender, directory)
    if _account(reader, f"{ours}/Pty1/SfkpgAcct") not in ("", account):
        raise mismatch_error(f"{ours}/Pty1/SfkpgAcct")
    reader.ignore([f"{ours}/Pty2/SfkpgAcct"])
    their_account, holder = _account(reader, f"{theirs}/Pty1/SfkpgAcct"), ""
    if their_account:
        try:
            holder = AccountField("").clean(their_account).participant_id
        except Refusal as refusal:
            raise refusal.about("counterparty_account") from None
    code = directory.named(reader, f"{theirs}/Pty1/Id", holder)
    # A client's account is in its agent's own books, unless the agent has it here.
    clients = _account(reader, f"{theirs}/Pty2/SfkpgAcct")
    if clients and not their_account and holder_of(clients) == code:
        their_account = clients
    return {"counterparty": code, "counterparty_account": their_account}


def _require_settlement_here(reader: ElementReader, *chains: str) -> None:
    for chain in chains:
        reader.ignore((*PARTY_DETAILS, "Id/NmAndAdr/Adr"), path := f"{chain}/Dpstry")
        if bic := reader.text(f"{path}/Id/AnyBIC"):
            addressing.require_here(addressing.is_own_bic(bic.upper()), path)
        if name := reader.text(f"{path}/Id/NmAndAdr/Nm"):
            addressing.require_here(addressing.is_own_name(name), path)
        addressing.require_here(reader.text(f"{path}/Id/Ctry") in ("", addressing.COUNTRY), path)


def summary(reader: ElementReader) -> dict[str, str | None]:
    """Summarise a sese.023, whether or not the depository would accept it."""
    _movement(reader, "SttlmTpAndAddtlParams")
    quantity = _quantity_paths(reader, "QtyAndAcctDtls/SttlmQty")[0]
    amount = reader.body.find("SttlmAmt/Amt")
    said = {
        "type": "sese.023",
        "function": "NEWM",
        "reference": reader.text("TxId"),
        "isin": reader.text("FinInstrmId/ISIN"),
        "quantity": reader.number(quantity) and reader.text(quantity),
        "quantity_type": QUANTITY_TYPES[quantity.rpartition("/")[2]],
        "account": reader.text("QtyAndAcctDtls/SfkpgAcct/Id"),
        "trade_date": reader.day("TradDtls/TradDt/Dt"),
        "settlement_date": reader.day("TradDtls/SttlmDt/Dt"),
        "currency": "" if amount is None else amount.get("Ccy"),
        "amount": reader.number("SttlmAmt/Amt") and reader.text("SttlmAmt/Amt"),
    }
    for name, path in (("reference", "TxId"), ("quantity", quantity)):
        if not said[name]:
            raise Invalid("A value is required.", field=path)
    return {name: text or None for name, text in said.items()}
