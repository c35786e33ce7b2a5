"""Checks ISO 15022's cross-field rules for an MT540 to MT543, and extracts its terms."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from gateway.fin.options import Party, Size
from gateway.fin.reading import MalformedMessage, MtMessage

# By message type: whether the sender delivers, and whether against payment.
TYPES = {"540": (False, False), "541": (False, True), "542": (True, False), "543": (True, True)}
# The qualifiers of a side's agent and of the agent's client, keyed by whether the side delivers.
AGENTS = {True: "DEAG", False: "REAG"}
CLIENTS = {True: "SELL", False: "BUYR"}
PLACE = "PSET"


class SettlementParty(NamedTuple):
    party: Party
    account: str


class InstructionTerms(NamedTuple):
    type: str
    delivers: bool
    is_paid: bool
    # A free instruction may state one too, which is then only for information.
    amount: Size | None
    # By qualifier.
    parties: dict[str, SettlementParty]


def read_terms(message: MtMessage, is_sender: Callable[[Party], bool]) -> InstructionTerms:
    values, line, parties = message.values, message.line, {}
    for one in values.get("parties", ()):
        qualifier, party = one["party"]
        if qualifier in parties:
            raise MalformedMessage(
                "It is given more than once.", line=line, field=f"95a::{qualifier}"
            )
        parties[qualifier] = SettlementParty(party, one.get("account", ""))
    if len({size.unit for size in values["quantities"]}) < len(values["quantities"]):
        raise MalformedMessage("It is given more than once.", line=line, field="36B::SETT")
    sums = [
        size
        for amounts in values.get("amounts", ())
        for qualifier, size in amounts["sums"]
        if qualifier == "SETT"
    ]
    if len(sums) > 1:
        raise MalformedMessage("It is given more than once.", line=line, field="19A::SETT")
    amount = sums[0] if sums and sums[0].number else None
    if message.type:
        delivers, is_paid = TYPES[message.type]
    else:
        delivers, is_paid = _delivers(message, parties, is_sender), bool(amount)
    if is_paid and not amount:
        raise MalformedMessage("An MT541 or MT543 has an amount.", line=line, field="19A::SETT")
    if (agent := AGENTS[not delivers]) not in parties:
        raise MalformedMessage("A value is required.", line=line, field=f"95a::{agent}")
    return InstructionTerms(str(540 + 2 * delivers + is_paid), delivers, is_paid, amount, parties)


def _delivers(
    message: MtMessage, parties: dict[str, SettlementParty], is_sender: Callable[[Party], bool]
) -> bool:
    """Infer a headerless message's direction: the agent that it names is the other side's."""
    sides = [delivers for delivers, agent in AGENTS.items() if agent in parties]
    if len(sides) == 1:
        return not sides[0]
    own = [
        delivers
        for delivers in sides
        if is_sender((named := parties[AGENTS[delivers]]).party)
        or named.account == message.values["account"]
    ]
    if len(own) != 1:
        raise MalformedMessage(
            "It does not show whether it delivers or receives. Send it with block 2.",
            line=message.line,
        )
    return own[0]


def summary(message: MtMessage) -> dict[str, str | None]:
    if message.fault:
        raise message.fault
    if message.type and message.type not in TYPES:
        raise MalformedMessage(
            "An MT{type} is not an instruction.", line=message.line, type=message.type
        )
    values = message.values
    terms = read_terms(message, lambda party: party.name[:8] == message.sender_bic[:8])
    size = min(values["quantities"], key=lambda one: one.unit == "AMOR")
    return {
        "type": f"MT{terms.type}",
        "function": values["function"],
        "reference": values["reference"],
        "isin": values["security"].isin or None,
        "quantity": f"{size.number:f}",
        "quantity_type": size.unit,
        "account": values["account"],
        "trade_date": _as_written(values.get("trade_date")),
        "settlement_date": _as_written(values["settlement_date"]),
        "currency": terms.amount.unit if terms.amount else None,
        "amount": f"{terms.amount.number:f}" if terms.amount else None,
    }


def _as_written(day: date | None) -> str | None:
    return day.isoformat()[:10] if day else None
