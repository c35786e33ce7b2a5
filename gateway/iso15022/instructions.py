"""Converts an inbound MT message into an instruction, a cancellation or statement requests.

Each field is either read, or listed here as safe to ignore, or refused by name.
"""

from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal

from core import unit_of_work
from core.clock import day_of
from core.fields import sanitise_text
from core.messages import msg
from core.money import stated_minor
from core.refusals import Invalid, Refusal, Unknown, primary_refusal
from depository import bond_pricing
from depository.models import Product
from depository.requests.field_input import read_request
from gateway.fin import instruction_rules
from gateway.fin.instruction_rules import AGENTS, CLIENTS, PLACE, InstructionTerms, SettlementParty
from gateway.fin.options import Party, Size
from gateway.fin.reading import MalformedMessage, MtMessage
from gateway.iso15022 import identifiers
from gateway.iso15022.identifiers import MtPartyDirectory
from gateway.messaging import addressing
from gateway.messaging.amendments import amended_reference
from gateway.messaging.inbound import (
    holder_of,
    mismatch_error,
    require_currency,
    require_own_name,
    transaction_type,
    units_of,
    unsupported_term,
)
from settlement.kinds.instructions import DELIVER, RECEIVE, Instruction

NEW, CANCEL = "NEWM", "CANC"
ANYTHING = "*"
# Ignored fields, by sequence. They describe the trade, and ask nothing of the depository.
IGNORED = {
    "": "34",
    "GENL": "95::ALTE 22::SFRE 22::STST",
    "LINK": "13::LINK 20::TRRF",
    "TRADDET": "94::TRAD 94::CLEA 98::TRAD 90::DEAL 99::DAAC 22::PRIC 22::TRCA 22::INCA 25::AFFM "
    "70::FIAN 70::SPRO",
    "FIA": ANYTHING,
    "FIAC": "94::SAFE 95::ALTE",
    "SETDET": "22::BENE 22::MACL 22::TRCA 22::TCPI",
    "SETPRTY": "95::ALTE 98::PROC 20::PROC 70::PACO 70::DECL",
    "AMT": "17::ACRU 17::STAM 17::EXEC 17::RSCH",
    "OTHRPRTY": ANYTHING,
    "ADDINFO": ANYTHING,
}
IGNORED_PAIRS = {(sequence, one) for sequence, fields in IGNORED.items() for one in fields.split()}
# Fields that are accepted with just these values, which systems set as a matter of course.
DEFAULT_TERMS = {
    "MTCH//NMAT",
    "PRIR//0004",
    "STCO//NPAR",
    "STCO//NOMC",
    "REGT//YREG",
    "RTGS//YRTG",
    "NETT//NNET",
    "CASY//GROS",
    "CCPT//NCCP",
    "CODE//COMP",
    "STTY//CUST",
    "STBA//SETT",
}
# Links that are refused. Other link qualifiers only give further references for the message.
BINDING_LINKS = ("POOL",)
MOST_NAMED = 10


def refusal_of(fault: MalformedMessage) -> Invalid:
    values = {
        name: sanitise_text(value) if isinstance(value, str) else value
        for name, value in fault.values.items()
    }
    cause = msg(fault.template, **values)
    return Invalid("Line {line}: {cause}", field=fault.field, line=str(fault.line), cause=cause)


def validate_message(message: MtMessage, sender: str, directory: MtPartyDirectory) -> None:
    """Require a well-formed message from the sender to this depository, with no unknown terms."""
    if message.fault:
        raise refusal_of(message.fault)
    if message.is_training:
        addressing.refuse_training("5")
    directory.require_real_sender(message.sender_bic, "1")
    addressing.require_addressed_here(message.receiver_bic, "2")
    require_own_name(sender, directory.participant_for_bic(message.sender_bic), "1")
    if owner := message.values.get("owner"):
        require_own_name(sender, directory.code_of(owner), "95a::ACOW")
    unread = [
        f"{one.tag}::{one.qualifier}".rstrip(":")
        for one in message.others
        if (one.sequence, f"{one.tag[:2]}::{one.qualifier}".rstrip(":")) not in IGNORED_PAIRS
        and (one.sequence, ANYTHING) not in IGNORED_PAIRS
        and one.qualifier + one.text not in DEFAULT_TERMS
    ]
    for link in message.values.get("links", ()):
        if link.get("how", "INFO") != "INFO":
            unread.append("22F::LINK")
        elif (qualifier := link.get("reference", ("", ""))[0]) in BINDING_LINKS:
            unread.append(f"20C::{qualifier}")
    if unread:
        raise primary_refusal(map(unsupported_term, list(dict.fromkeys(unread))[:MOST_NAMED]))


def function_of(message: MtMessage) -> tuple[str, str]:
    """The message's function, and its subfunction, which marks a copy or a duplicate."""
    function, _slash, subfunction = message.values.get("function", NEW).partition("/")
    return function, subfunction


def previous_references(message: MtMessage) -> list[str]:
    links = (link.get("reference", ("", "")) for link in message.values.get("links", ()))
    return [reference for qualifier, reference in links if qualifier == "PREV"]


def read_instruction(
    message: MtMessage, sender: str, directory: MtPartyDirectory, first_sent: datetime | None = None
) -> dict[str, str]:
    """The columns of an instruction. A duplicate's amortised value is read as of `first_sent`."""
    values = message.values
    try:
        stated_terms = instruction_rules.read_terms(
            message, lambda party: directory.code_of(party) == sender
        )
    except MalformedMessage as fault:
        raise refusal_of(fault) from None
    isin, account = values["security"].isin, directory.account(values["account"])
    # An unknown ISIN is refused later, when the instruction is submitted.
    product = unit_of_work.load(Product, [isin]).get(isin)
    amortised = (
        directory.with_nominal_at(product, first_sent) if product and first_sent else product
    )
    day = _day(values["settlement_date"])
    for amounts in values.get("amounts", ()):
        if "value_date" in amounts and _day(amounts["value_date"]) != day:
            raise unsupported_term("98a::VALU")
    if "cash_account" in values and not _currency_of(values["cash_account"], sender)[0]:
        raise unsupported_term("97A::CASH")
    counterparty, their_account = _counterparty(stated_terms, account, sender, directory)
    return {
        "reference": values["reference"],
        "direction": DELIVER if stated_terms.delivers else RECEIVE,
        "account": account,
        "isin": isin,
        "quantity": _quantity(values["quantities"], product, amortised),
        "amount": _amount(stated_terms.amount, product) if stated_terms.is_paid else "",
        "settlement_date": day.isoformat(),
        "counterparty": counterparty,
        "counterparty_account": their_account,
        "transaction_type": transaction_type(values["transaction_type"]),
    }


def instruction_to_cancel(
    message: MtMessage, sender: str, directory: MtPartyDirectory
) -> Instruction:
    """Find the instruction. The message's details must match it, as a part cannot be cancelled."""
    if len(quoted := previous_references(message)) != 1:
        raise Invalid("A cancellation links to one instruction.", field="20C::PREV")
    if not (one := identifiers.find_instruction(sender, quoted[0])):
        raise Unknown("“{key}” is not on record. Check the code.", field="20C::PREV", key=quoted[0])
    if _is_as_first_sent(message, one, directory):
        return one
    stated_terms = read_instruction(message, sender, directory)
    comparisons = {
        "2": (stated_terms["direction"], one.direction),
        "97a::SAFE": (stated_terms["account"], one.account.code),
        "35B": (stated_terms["isin"], one.product.isin),
        "36B::SETT": (stated_terms["quantity"], str(one.quantity)),
        "19A::SETT": (stated_minor(Decimal(stated_terms["amount"] or 0)), one.amount_minor),
        f"95a::{AGENTS[one.direction != DELIVER]}": (
            stated_terms["counterparty"],
            one.counterparty.code,
        ),
    }
    for field, (stated, held) in comparisons.items():
        if stated != held:
            raise mismatch_error(field)
    # Closing a day moves the instructions that were due on it, so an earlier date may be right.
    if stated_terms["settlement_date"] > str(one.settlement_date):
        raise mismatch_error("98a::SETT")
    return one


def _is_as_first_sent(message: MtMessage, one: Instruction, directory: MtPartyDirectory) -> bool:
    """Whether this copies the original message, whatever corporate actions did since."""
    with suppress(Refusal):
        stated_terms = read_instruction(message, one.owner(), directory, one.at) | {
            "reference": one.reference
        }
        return read_request(Instruction, one.at, stated_terms).digest() == one.request.digest
    return False


def replaced_reference(message: MtMessage, direction: str, sender: str) -> str:
    """The reference of the instruction that the message amends, if any."""
    linked = (
        identifiers.find_instruction(sender, quoted) for quoted in set(previous_references(message))
    )
    return amended_reference(message.reference, direction, sender, linked, "20C::PREV")


def read_statement_requests(
    message: MtMessage, sender: str, directory: MtPartyDirectory
) -> list[dict[str, str]]:
    """The columns of each request that an MT549 or an MT920 makes."""
    values = message.values
    own = {"reference": values["reference"], "participant": sender}
    if message.type == "549":
        first, last = values.get("period") or (None, values.get("statement_date"))
        account = directory.account(values["account"])
        days = {"from": first, "to": last and _day(last)}
        return [
            own
            | {"statement": f"mt{values['wanted']}", "account": account}
            | {column: day.isoformat() for column, day in days.items() if day}
        ]
    if len(values["wanted"]) != len(values["accounts"]):
        raise Invalid("Each field 12 goes with one field 25.", field="25")
    asked = []
    for wanted, account in zip(values["wanted"], values["accounts"], strict=True):
        is_own, currency = _currency_of(account, sender)
        if not is_own:
            raise Unknown(
                "{participant} has no account {account}.",
                field="25",
                participant=sender,
                account=sanitise_text(account),
            )
        asked.append(own | {"statement": f"mt{wanted}", "currency": currency})
        if len(asked) > 1:
            asked[-1]["reference"] += f"//{len(asked)}"  # A SWIFT reference cannot hold "//".
    return asked


def _currency_of(cash_account: str, sender: str) -> tuple[bool, str]:
    """Whether a cash account is the sender's, and its currency if it names one."""
    code, _slash, currency = cash_account.strip().upper().partition("/")
    return code in (sender, identifiers.alias(sender, 31), f"QOIMA-{sender}"), currency


def _day(moment: date) -> date:
    """The date in Astana. A time with a UTC offset is converted first."""
    if not isinstance(moment, datetime):
        return moment
    return day_of(moment) if moment.tzinfo and 1 < moment.year < date.max.year else moment.date()


def _quantity(sizes: list[Size], product: Product | None, amortised: Product | None) -> str:
    issued = bond_pricing.as_issued(product) if product else None
    units = {_units(size, amortised if size.unit == "AMOR" else issued) for size in sizes}
    if product and len(units) > 1:
        raise Invalid("These quantities are not the same number of bonds.", field="36B::SETT")
    return str(min(units))


def _units(size: Size, product: Product | None) -> int:
    if size.unit not in ("UNIT", "FAMT", "AMOR"):
        raise unsupported_term(f"36B::SETT//{size.unit}")
    if size.unit != "UNIT" and product:
        return units_of(product, f"{size.number:f}", "36B::SETT")
    if size.number % 1 and size.unit == "UNIT":
        raise Invalid("Securities move in whole units.", field="36B::SETT")
    return int(size.number)


def _amount(size: Size | None, product: Product | None) -> str:
    if not size:
        return ""
    if size.number < 0:
        raise Invalid("The money must go the other way from the securities.", field="19A::SETT")
    if size.number * 100 % 1:
        raise Invalid("An amount has at most two decimals.", field="19A::SETT")
    if product:
        require_currency(product, size.unit, "19A::SETT")
    return f"{size.number:.2f}"


def _counterparty(
    stated_terms: InstructionTerms, account: str, sender: str, directory: MtPartyDirectory
) -> tuple[str, str]:
    """The counterparty's code, and the account that the message requires it to use, if any."""
    if place := stated_terms.parties.get(PLACE):
        addressing.require_here(_is_here(place.party), f"95{place.party.option}::{PLACE}")
    for agent in AGENTS.values():
        if (one := stated_terms.parties.get(agent)) and one.party.option == "R":
            addressing.require_own_scheme(one.party.scheme, f"95R::{agent}")
    if ours := stated_terms.parties.get(agent := AGENTS[stated_terms.delivers]):
        require_own_name(sender, directory.code_of(ours.party), f"95a::{agent}")
        if directory.account(ours.account) not in ("", account):
            raise mismatch_error("97a::SAFE")
    party, named = stated_terms.parties[agent := AGENTS[not stated_terms.delivers]]
    named = directory.account(named)
    if party.option == "P":
        code = directory.participant_by_bic(party.name, holder_of(named), f"95P::{agent}")
    else:
        code = directory.code_of(party) or party.name
    # A client's account is in its agent's own books, unless the agent has it here.
    clients = directory.account(
        stated_terms.parties.get(
            CLIENTS[not stated_terms.delivers], SettlementParty(party, "")
        ).account
    )
    return code, named or (clients if holder_of(clients) == code else "")


def _is_here(place: Party) -> bool:
    if place.option == "P":
        return addressing.is_own_bic(place.name)
    if place.option == "C":
        return place.name == addressing.COUNTRY
    if place.option == "R":
        return place.scheme in (addressing.SCHEME, addressing.ISSUER)
    return addressing.is_own_name(place.name)
