"""Builds status advices (MT548), confirmations (MT544 to MT547) and allegements (MT578)."""

from collections.abc import Iterable
from typing import NamedTuple

from core.acts import Act
from gateway.fin import charset
from gateway.fin.layouts import Values
from gateway.fin.reading import MtMessage
from gateway.iso15022 import identifiers
from gateway.iso15022.identifiers import MtPartyDirectory, link
from gateway.messaging import statuses, transactions
from gateway.messaging.statuses import OTHER, Fault, Status
from gateway.messaging.transactions import NO_REFERENCE, OBLIGATION, Transaction
from settlement.kinds.instructions import Instruction

NARRATIVE_REASON = "NARR"


class MtDraft(NamedTuple):
    """An outbound message that has not yet been given its own reference and time."""

    type: str
    values: Values


def instruction_advice(act: Act, one: Instruction, directory: MtPartyDirectory) -> MtDraft:
    transaction = transactions.of_instruction(one)
    if transaction.settled_on:
        return confirmation(transaction, directory)
    return status_advice(transaction, statuses.of_instruction(act, one), directory)


def status_advice(one: Transaction, found: list[Status], directory: MtPartyDirectory) -> MtDraft:
    values = terms(one, directory) | {"function": "INST", "statuses": status_blocks(found)}
    return MtDraft("548", values)


def terms(one: Transaction, directory: MtPartyDirectory) -> Values:
    """Stored digests depend on the order of these values, here and in `_movement`."""
    short = identifiers.short_reference(*one.reference)
    matched = [link("MITI", f"{OBLIGATION}{one.obligation}")] if one.obligation else []
    return _movement(one) | {
        "links": [link("RELA", short), *matched],
        "settlement_date": one.settlement_date,
        "parties": directory.parties(one.deliverer, one.receiver),
        "narrative": identifiers.reference_narrative(one.reference.text, short),
    }


def _movement(one: Transaction) -> Values:
    return {
        "security": one.product and identifiers.security(one.product),
        "quantity": one.quantity,
        "amount": one.amount,
        "account": identifiers.alias(one.account) or NO_REFERENCE,
        "transaction_type": one.type,
        "direction": one.direction,
        "payment": one.payment,
    }


def status_blocks(found: Iterable[Status]) -> list[Values]:
    return [
        {
            "status": (one.qualifier, one.code),
            "reasons": [
                {
                    "reason": (one.code, NARRATIVE_REASON if code == OTHER else code),
                    "words": charset.wrap_narrative(words, 6),
                }
                for code, words in one.reasons
            ],
        }
        for one in found
    ]


def cancellation_advice(reference: str, one: Instruction, directory: MtPartyDirectory) -> MtDraft:
    """The status of the cancellation request that has this reference."""
    values = terms(transactions.of_instruction(one), directory)
    values["links"][0] = link("RELA", reference)
    found = status_blocks([statuses.of_cancellation(one)])
    return MtDraft("548", values | {"function": "CAST", "statuses": found})


def rejection(message: MtMessage, faults: Iterable[Fault]) -> MtDraft:
    is_quotable = charset.is_reference(message.reference)
    # The sender must still be able to tell which of its messages this is.
    lead = f"Your {message.reference[:35]}: " if message.reference and not is_quotable else ""
    qualifier = "SPRC" if message.type == "549" else "CPRC" if message.cancels else "IPRC"
    quoted = message.reference if is_quotable else NO_REFERENCE
    values = {
        "function": "CAST" if qualifier == "CPRC" else "INST",
        "links": [link("RELA", quoted) | {"type": message.type}],
        "statuses": status_blocks([statuses.of_refusal(qualifier, faults, lead)]),
    }
    return MtDraft("548", values)


def confirmation(one: Transaction, directory: MtPartyDirectory) -> MtDraft:
    values = terms(one, directory) | {
        "function": "NEWM",
        "in_part": one.part,
        "settled_on": one.settled_on,
        "settled_before": one.settled_before,
        "remaining": one.remaining,
        "amounts": [{"sums": [("ESTT", one.amount)]}] if one.amount else [],
    }
    return MtDraft(str(544 + 2 * one.delivers + bool(one.amount)), values)


def allegement(one: Instruction, directory: MtPartyDirectory) -> MtDraft:
    """Allege an unmatched instruction to its counterparty.

    The direction is the alleged instruction's (rule C5), and the account is the addressee's.
    """
    alleged = transactions.of_instruction(one)._replace(account=one.counterparty_account)
    values = _movement(alleged) | {
        "function": "NEWM",
        "settlement_date": alleged.settlement_date,
        "parties": directory.parties(alleged.deliverer, alleged.receiver),
        "amounts": [{"sums": [("SETT", alleged.amount)]}] if alleged.amount else [],
    }
    return MtDraft("578", values)


def allegement_removal(alleged: MtMessage, *, is_matched: bool) -> MtDraft:
    """Withdraw an allegement. This repeats the alleged terms, which may have changed since."""
    ending = {
        "function": "REMO" if is_matched else "CANC",
        "links": [link("PREV", alleged.reference)],
    }
    return MtDraft("578", alleged.values | ending)
