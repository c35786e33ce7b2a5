"""Read camt.053, camt.054 and MT940."""

import io
import logging
import re
from datetime import date
from decimal import Decimal
from typing import Any

import mt940

from core.fields import UNPRINTABLE
from core.money import MAX_AMOUNT_MINOR, to_minor
from core.refusals import Invalid
from gateway import xml
from gateway.bank.statements import Entry, Payment, Statement
from gateway.files import grids, limits
from gateway.xml import Element, text

NO_REFERENCE = {"", "NONREF", "NOTPROVIDED", "NOT PROVIDED"}
# The library logs what it cannot parse, payers' details included; the refusal says enough.
logging.getLogger("mt940").setLevel(logging.CRITICAL)


def read_statements(content: bytes) -> list[Statement]:
    limits.require_size(len(content), limits.MAX_XML_BYTES)
    statements = _read_camt(content) if xml.is_xml(content) else _read_mt940(content)
    if not statements:
        raise Invalid("This is not a camt.053, camt.054 or MT940 file.")
    return statements


def _reference(value: str | None) -> str:
    return "" if (value or "").strip().upper() in NO_REFERENCE else _clean(value or "")[:100]


def _clean(value: str) -> str:
    return " ".join(UNPRINTABLE.sub(" ", value).split())


def _minor(amount: Decimal) -> int:
    if not amount.is_finite() or abs(amount) * 100 > MAX_AMOUNT_MINOR or (amount * 100) % 1:
        raise ValueError(amount)
    return to_minor(amount)


def _read_camt(content: bytes) -> list[Statement]:
    statements = []
    for block in xml.parse(content).iter("Stmt", "Ntfctn"):
        account = text(block, "Acct/Id/IBAN", "Acct/Id/Othr/Id")[:100]
        statement = Statement(
            "camt.053" if block.tag == "Stmt" else "camt.054", text(block, "Id"), account
        )
        for part in block.iterchildren("Bal", "Ntry"):
            try:
                if part.tag == "Ntry":
                    statement.entries.append(_camt_entry(part))
                else:
                    _camt_balance(part, statement)
            except (ValueError, ArithmeticError):
                raise Invalid(
                    "Line {line}: an amount, its direction or its date is wrong.",
                    line=part.sourceline,
                ) from None
        statements.append(statement)
    return statements


def _signed(part: Element) -> tuple[str, int]:
    amount, direction = part.find("Amt"), text(part, "CdtDbtInd")
    if (
        amount is None
        or direction not in ("CRDT", "DBIT")
        or not re.fullmatch("[A-Z]{3}", amount.get("Ccy", ""))
    ):
        raise ValueError
    size = abs(_minor(Decimal(text(part, "Amt"))))
    return amount.get("Ccy"), size if direction == "CRDT" else -size


def _camt_day(part: Element, *paths: str) -> date | None:
    found = text(part, *(f"{path}/{form}" for path in paths for form in ("Dt", "DtTm")))
    return date.fromisoformat(found[:10]) if found else None


def _camt_balance(balance: Element, statement: Statement) -> None:
    code, (currency, size) = text(balance, "Tp/CdOrPrtry/Cd"), _signed(balance)
    if code == "OPBD" or (code == "PRCD" and currency not in statement.opening):
        statement.opening[currency] = size
        statement.identity = f"{_camt_day(balance, 'Dt')} {size}"
    elif code == "CLBD":
        statement.closing[currency] = size
        statement.closed_on = (
            None if text(balance, "Tp/SubTp/Cd") == "INTM" else _camt_day(balance, "Dt")
        )


def _camt_entry(entry: Element) -> Entry:
    currency, size = _signed(entry)
    side = "Dbtr" if size > 0 else "Cdtr"

    def payment(details: Element, amount_minor: int) -> Payment:
        remittance = [
            *details.iterfind("RmtInf/Ustrd"),
            *details.iterfind("RmtInf/Strd/CdtrRefInf/Ref"),
        ]
        words = " ".join(line.text or "" for line in remittance) or text(entry, "AddtlNtryInf")
        account = text(details, f"RltdPties/{side}Acct/Id/IBAN")
        return Payment(
            amount_minor, _reference(text(details, "Refs/EndToEndId")), _clean(words), account
        )

    parts = entry.findall("NtryDtls/TxDtls")
    sizes = (
        [_minor(Decimal(text(part, "Amt", "AmtDtls/TxAmt/Amt") or 0)) for part in parts]
        if len(parts) > 1
        else []
    )
    directions = {text(part, "CdtDbtInd") for part in parts} - {""}
    if sizes and min(sizes) > 0 and sum(sizes) == abs(size) and len(directions) <= 1:
        payments = [payment(part, part_size) for part, part_size in zip(parts, sizes, strict=True)]
    else:  # A batch whose parts do not add up is nobody's until staff have looked at it.
        payments = [payment(parts[0] if len(parts) == 1 else entry, abs(size))]
    return Entry(
        currency,
        size,
        _camt_day(entry, "BookgDt", "ValDt"),
        is_booked=text(entry, "Sts/Cd", "Sts") == "BOOK",
        is_reversal=text(entry, "RvslInd") in ("true", "1"),
        bank_reference=_reference(text(entry, "AcctSvcrRef")),
        payments=payments,
    )


def _read_mt940(content: bytes) -> list[Statement]:
    try:
        decoded = grids.decode(content)
    except Invalid:
        decoded = content.decode("latin-1")  # Only the narrative can be other than ASCII.
    try:
        # Given a plain string, the library would try it as a file name.
        blocks = mt940.parse_statements(io.StringIO(decoded), options=mt940.Options.all())
        return [
            _mt940_statement(block) for block in blocks if "account_identification" in block.data
        ]
    except (
        RuntimeError,
        ValueError,
        ArithmeticError,
        LookupError,
        AttributeError,
        TypeError,
    ) as error:
        raise Invalid(
            "The MT940 file cannot be read near: {text}", text=_clean(str(error))[:120]
        ) from None


def _mt940_statement(block: Any) -> Statement:
    data = block.data
    opening = data.get("final_opening_balance") or data.get("intermediate_opening_balance")
    closing = data.get("final_closing_balance") or data.get("intermediate_closing_balance")
    identity = f"{data.get('transaction_reference')} {data.get('statement_number')}"
    statement = Statement("mt940", identity, data["account_identification"][:100])
    if opening:
        statement.opening[opening.amount.currency] = _minor(opening.amount.amount)
        statement.identity = f"{opening.date} {opening.amount.amount}"
    if closing:
        statement.closing[closing.amount.currency] = _minor(closing.amount.amount)
        statement.closed_on = _plain_day(closing.date) if "final_closing_balance" in data else None
    for line in (transaction.data for transaction in block):
        size = _minor(line["amount"].amount)
        words = _clean(
            " ".join(
                line.get(key) or "" for key in ("transaction_details", "purpose", "extra_details")
            )
        )
        iban = re.search(r"\b[A-Z]{2}[0-9]{2}[A-Z0-9]{11,30}\b", words)
        account = line.get("applicant_iban") or (iban[0] if iban else "")
        end_to_end = _reference(line.get("end_to_end_reference") or line.get("customer_reference"))
        statement.entries.append(
            Entry(
                line["amount"].currency or next(iter(statement.closing)),
                size,
                _plain_day(line.get("entry_date") or line["date"]),
                is_booked=True,
                is_reversal=line["status"].startswith("R"),
                bank_reference=_reference(line.get("bank_reference")),
                payments=[Payment(abs(size), end_to_end, words, account)],
            )
        )
    return statement


def _plain_day(day: date) -> date:
    return date(day.year, day.month, day.day)
