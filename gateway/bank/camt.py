"""Parses ISO 20022 bank statements and notices: camt.052, camt.053 and camt.054, in any version."""

import re
from datetime import date, datetime

from cash.bank.statements import (
    TRANSACTION,
    BankStatement,
    Entry,
    Payment,
    clean,
    invalid_date,
    read_amount,
    reference,
    references,
    running_number,
)
from core.clock import day_of
from core.refusals import Invalid
from gateway import xml
from gateway.xml import Element, text

FORMATS = {"Rpt": "camt.052", "Stmt": "camt.053", "Ntfctn": "camt.054"}
STATUSES = ("BOOK", "PDNG", "INFO", "FUTR")
REFERENCES = {TRANSACTION: "AcctSvcrRef", "uetr": "UETR", "transaction_id": "TxId"}


def read(content: bytes) -> list[BankStatement]:
    messages: dict[Element, int] = {}
    return [
        _statement(block, messages.setdefault(block.getparent(), len(messages)))
        for block in xml.parse(content).iter(*FORMATS)
    ]


def _statement(block: Element, message: int) -> BankStatement:
    parent = block if block.getparent() is None else block.getparent()
    names = (text(block, "Id"), text(parent, "GrpHdr/MsgId"))
    statement = BankStatement(
        FORMATS[block.tag],
        clean(text(block, "Acct/Id/IBAN", "Acct/Id/Othr/Id"))[:100],
        names=[name for name in names if name],
        page=text(block, f"{block.tag}Pgntn/PgNb") or text(parent, "GrpHdr/MsgPgntn/PgNb"),
        number=running_number(text(block, "LglSeqNb", "ElctrncSeqNb")),
        message=message,
        is_copy=bool(text(block, "CpyDplctInd") or _header_says_copy(parent)),
    )
    for balance in block.iterchildren("Bal"):
        _balance(balance, statement)
    statement.entries = [_entry(entry) for entry in block.iterchildren("Ntry")]
    if not statement.page:  # A page's summary may be that of the whole document.
        statement.is_complete = _summary_agrees(block, statement)
    return statement


def _summary_agrees(block: Element, statement: BankStatement) -> bool:
    """Whether the control totals match the entries. Only some banks count pending entries."""
    booked = [one for one in statement.entries if one.is_booked]
    for tag, signs in (("TtlNtries", (1, -1)), ("TtlCdtNtries", (1,)), ("TtlDbtNtries", (-1,))):
        count, total = (text(block, f"TxsSummry/{tag}/{name}") for name in ("NbOfNtries", "Sum"))
        stated = abs(read_amount(total, block.sourceline)) if total else None
        readings = (
            [one.amount_minor for one in entries if (1 if one.amount_minor > 0 else -1) in signs]
            for entries in (statement.entries, booked)
        )
        if not any(
            count.lstrip("0") in ("", str(len(sizes)))
            and stated in (None, sum(map(abs, sizes)), abs(sum(sizes)))
            for sizes in readings
        ):
            return False
    return True


def _header_says_copy(message: Element) -> bool:
    for outer in message.iterancestors():
        if (header := outer.getprevious()) is not None and header.tag == "AppHdr":
            return bool(text(header, "CpyDplct"))
    return False


def _signed(part: Element) -> tuple[str, int]:
    amount, direction = part.find("Amt"), text(part, "CdtDbtInd")
    currency = "" if amount is None else amount.get("Ccy", "")
    if (
        amount is None
        or direction not in ("CRDT", "DBIT")
        or not re.fullmatch("[A-Z]{3}", currency)
    ):
        raise Invalid(
            "Line {line}: it needs an amount, its currency, and CRDT or DBIT.", line=part.sourceline
        )
    size = read_amount(text(part, "Amt"), amount.sourceline)
    if size < 0 and direction == "CRDT":
        raise Invalid("Line {line}: a credit cannot be negative.", line=amount.sourceline)
    return currency, size if direction == "CRDT" else -abs(size)


def _day(part: Element, path: str) -> date | None:
    found = text(part, f"{path}/Dt", f"{path}/DtTm")
    day: date | None
    try:
        if "T" in found and (moment := datetime.fromisoformat(found)).tzinfo:
            day = day_of(moment)
        else:
            day = date.fromisoformat(found[:10]) if found else None
    except (ValueError, OverflowError):
        raise invalid_date(found, part.sourceline) from None
    if day and not 1900 < day.year < 9000:
        raise invalid_date(found, part.sourceline)
    return day


def _balance(balance: Element, statement: BankStatement) -> None:
    code, (currency, size) = text(balance, "Tp/CdOrPrtry/Cd"), _signed(balance)
    is_interim = text(balance, "Tp/SubTp/Cd") == "INTM"
    statement.is_fragment |= is_interim and code in ("OPBD", "CLBD")
    if code == "OPBD" or (code == "PRCD" and currency not in statement.opening):
        statement.opening[currency], statement.first_day = size, _day(balance, "Dt")
    elif code == "CLBD":
        statement.closing[currency], statement.last_day = size, _day(balance, "Dt")
        statement.is_final = statement.format == "camt.053" and not is_interim


def _entry(entry: Element) -> Entry:
    currency, size = _signed(entry)
    if (status := text(entry, "Sts/Cd", "Sts/Prtry", "Sts")) not in STATUSES:
        raise Invalid(
            "Line {line}: the entry's status must be one of {options}.",
            line=entry.sourceline,
            options=list(STATUSES),
        )
    is_reversal = text(entry, "RvslInd") in ("true", "1")
    # A reversal names the same debtor and creditor as the original payment.
    side = "Dbtr" if (size > 0) != is_reversal else "Cdtr"
    parts = entry.findall("NtryDtls/TxDtls")
    if sizes := _batch_sizes(parts, currency, size):
        payments = [_payment(one, side, each) for one, each in zip(parts, sizes, strict=True)]
    elif _is_batch(entry, parts, currency, size):
        # The batch's parts do not add up, so staff must allocate it.
        payments = [Payment(abs(size))]
    else:
        payment = _payment(parts[0] if parts else entry, side, abs(size))
        more = text(entry, "AddtlNtryInf")
        payments = [payment._replace(lines=payment.lines or tuple(more.splitlines()))]
    return Entry(
        currency,
        size,
        _day(entry, "BookgDt"),
        _day(entry, "ValDt"),
        is_booked=status == "BOOK",
        is_reversal=is_reversal,
        bank_reference=reference(text(entry, "AcctSvcrRef")),
        payments=payments,
    )


def _is_batch(entry: Element, parts: list[Element], currency: str, size: int) -> bool:
    counts = [(one.text or "").strip() for one in entry.iterfind("NtryDtls/Btch/NbOfTxs")]
    if len(parts) > 1 or any(count.lstrip("0") not in ("", "1") for count in counts):
        return True
    return any(0 < _size(part, currency) < size for part in parts)


def _size(part: Element, currency: str) -> int:
    """A transaction's amount in minor units, or zero if it is not stated in `currency`."""
    for amount in map(part.find, ("Amt", "AmtDtls/TxAmt/Amt")):
        if amount is not None:
            is_ours = amount.get("Ccy", currency) == currency
            return read_amount(amount.text or "", amount.sourceline) if is_ours else 0
    return 0


def _batch_sizes(parts: list[Element], currency: str, size: int) -> list[int]:
    """The amounts of a batch's transactions.

    Empty unless there are several, all in the entry's direction, that add up to the entry.
    """
    its_way = ("", "CRDT" if size > 0 else "DBIT")
    if len(parts) < 2 or any(text(part, "CdtDbtInd") not in its_way for part in parts):
        return []
    sizes = [_size(part, currency) for part in parts]
    return sizes if sizes and min(sizes) > 0 and sum(sizes) == abs(size) else []


def _payment(details: Element, side: str, amount_minor: int) -> Payment:
    lines = [
        line for one in details.iterfind("RmtInf/Ustrd") for line in (one.text or "").splitlines()
    ]
    for path in ("RmtInf/Strd/CdtrRefInf/Ref", "RmtInf/Strd/AddtlRmtInf"):
        lines += [f" {one.text or ''} " for one in details.iterfind(path)]
    party = f"RltdPties/{side}"
    return Payment(
        amount_minor,
        reference(text(details, "Refs/EndToEndId")),
        tuple(lines or text(details, "AddtlTxInf").splitlines()),
        clean(text(details, f"{party}Acct/Id/IBAN", f"{party}Acct/Id/Othr/Id")),
        clean(text(details, f"{party}/Nm", f"{party}/Pty/Nm")),
        references({name: text(details, f"Refs/{tag}") for name, tag in REFERENCES.items()}),
    )
