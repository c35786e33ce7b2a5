"""Builds status advices (MT548), confirmations (MT544 to MT547) and allegements (MT578)."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from django.utils import translation

from core import unit_of_work
from core.acts import Act
from core.messages import Message, msg
from core.money import Money
from depository.models import Product
from depository.requests.kinds import CANCELLED, LAPSED
from gateway.fin import charset
from gateway.fin.layouts import Values
from gateway.fin.reading import MtMessage
from gateway.iso15022 import identifiers
from gateway.iso15022.identifiers import NO_REFERENCE, OBLIGATION, MtPartyDirectory, link
from gateway.iso20022.outbound import MISMATCH_CODES, cause_of_delay
from settlement import trade_parts
from settlement.kinds.instructions import DELIVER, UNMATCHED, Instruction
from settlement.models import SETTLED, UNSETTLED, Obligation

# Each rejection reason code, with the columns and MT fields whose refusals it stands for.
REJECTIONS = {
    "DSEC": ("isin", "35B"),
    "DQUA": ("quantity", "36B"),
    "DMON": ("amount", "19A"),
    "DDAT": ("settlement_date", "98a::SETT", "98A::SETT", "98C::SETT", "98E::SETT"),
    "SAFE": ("account", "97a::SAFE", "97A::SAFE", "97B::SAFE"),
    "DEPT": ("95P::PSET", "95C::PSET"),
    "ICAG": ("counterparty", "95"),
    "REFE": ("reference", "20C::SEME"),
    "ULNK": ("20C::PREV",),
}
IN_WORDS = "NARR"


class MtDraft(NamedTuple):
    """An outbound message that has not yet been given its own reference and time."""

    type: str
    values: Values


class RejectionReason(NamedTuple):
    column: str
    message: Message | str


def instruction_advice(act: Act, one: Instruction, directory: MtPartyDirectory) -> MtDraft:
    if one.obligation and one.obligation.status == SETTLED:
        delivers = one.direction == DELIVER
        return _confirmation(terms_of_instruction(one, directory), one.obligation, delivers)
    terms = terms_of_instruction(one, directory)
    return MtDraft(
        "548", terms | {"function": "INST", "statuses": statuses_of_instruction(act, one)}
    )


def terms_of_instruction(one: Instruction, directory: MtPartyDirectory) -> Values:
    """The instruction's terms. Once it is matched, they come from its obligation."""
    delivers, short = one.direction == DELIVER, identifiers.request_reference(one.request)
    if one.obligation:
        terms = terms_of_obligation(one.obligation, delivers, directory)
        terms["links"][0] = link("RELA", short)
    else:
        sides = (one.owner(), one.counterparty.code)
        money = Money(one.amount_minor, one.product.currency)
        terms = _terms(one.product, one.quantity, money, one.account.code, delivers) | {
            "links": [link("RELA", short)],
            "settlement_date": one.settlement_date,
            "parties": directory.parties(*(sides if delivers else sides[::-1])),
        }
    return terms | {"narrative": identifiers.reference_narrative(one.reference, short)}


def terms_of_obligation(
    one: Obligation, delivers: bool, directory: MtPartyDirectory, whole: Obligation | None = None
) -> Values:
    """The obligation's terms.

    A part of a split trade goes by the reference of the `whole` trade.
    """
    whole, account = whole or one, one.seller_account if delivers else one.buyer_account
    short = identifiers.short_reference(whole.reference, OBLIGATION, whole.pk)
    return _terms(
        unit_of_work.get(Product, one.isin), one.quantity, one.money, account, delivers
    ) | {
        "links": [link("RELA", short), link("MITI", f"{OBLIGATION}{one.pk}")],
        "settlement_date": one.settlement_date,
        "transaction_type": _transaction_type(one, delivers),
        "parties": directory.parties(one.seller, one.buyer),
        "narrative": identifiers.reference_narrative(whole.reference, short),
    }


def _terms(product: Product, units: int, money: Money, account: str, delivers: bool) -> Values:
    return {
        "security": identifiers.security(product),
        "quantity": identifiers.quantity(product, units),
        "amount": identifiers.amount(money),
        "account": identifiers.alias(account) or NO_REFERENCE,
        "transaction_type": "TRAD",
        "direction": "DELI" if delivers else "RECE",
        "payment": "APMT" if money.minor else "FREE",
    }


def _transaction_type(one: Obligation, delivers: bool) -> str:
    """The cash borrower's side is a repo in both legs, and the lender's is a reverse repo."""
    if not one.origin.startswith("repo"):
        return "TRAD"
    return "REPU" if delivers == one.origin.endswith("open") else "RVPO"


def statuses_of_instruction(act: Act, one: Instruction) -> list[Values]:
    if one.obligation:
        processing = _status("IPRC", "PACK")
        if one.asks_to_cancel:
            processing = _status("IPRC", "CANP", "CONF")
        elif one.match and Instruction.of(one.match).asks_to_cancel:
            processing = _status("IPRC", "CPRC")
        found = statuses_of_obligation(act, one.obligation, one.owner())
        return [processing, *found] if one.obligation.status in UNSETTLED else found
    if one.status == UNMATCHED:
        reason = MISMATCH_CODES[miss[1]] if (miss := one.nearest()) else "CMIS"
        held = [_status("SETT", "PEND", "PREA")] if one.on_hold else []
        return [_status("IPRC", "PACK"), _status("MTCH", "NMAT", reason), *held]
    if one.request.is_open:
        return [_status("IPRC", "PPRC", IN_WORDS, msg("A colleague must countersign it."))]
    return [_status("IPRC", "CAND", "CANS" if one.status == LAPSED else "")]


def statuses_of_obligation(act: Act, one: Obligation, party: str) -> list[Values]:
    if one.status == CANCELLED:
        return [_status("IPRC", "CAND")]
    is_failing, code, sentence = cause_of_delay(act, one, party)
    reason = IN_WORDS if code == "OTHR" else code
    return [
        _status("MTCH", "MACH"),
        _status("SETT", "PENF" if is_failing else "PEND", reason, sentence),
    ]


def _status(qualifier: str, status: str, reason: str = "", words: Message | str = "") -> Values:
    reasons = [{"reason": (status, reason), "words": _narrative(words)}] if reason else []
    return {"status": (qualifier, status), "reasons": reasons}


def _narrative(words: Message | str) -> str:
    with translation.override("en"):
        return charset.wrap_narrative(str(words), 6)


def cancelled_trade_advices(
    act: Act, one: Obligation, party: str, directory: MtPartyDirectory
) -> Iterator[MtDraft]:
    for delivers in sides_of(one, party):
        statuses = statuses_of_obligation(act, one, party)
        terms = terms_of_obligation(one, delivers, directory)
        yield MtDraft("548", terms | {"function": "INST", "statuses": statuses})


def sides_of(one: Obligation, party: str) -> list[bool]:
    """The party's sides: True to deliver, False to receive. A participant may be on both."""
    return [
        delivers for delivers, code in ((True, one.seller), (False, one.buyer)) if code == party
    ]


def cancellation_advice(reference: str, one: Instruction, directory: MtPartyDirectory) -> MtDraft:
    """The status of the cancellation request that has this reference."""
    if one.status == SETTLED:
        status = _status("CPRC", "DEND", "DSET")
    elif one.request.is_open:
        status = _status("CPRC", "CANP", "CONF")
    elif one.status == LAPSED:
        status = _status("CPRC", "DEND", "DCAN")
    else:
        status = _status("CPRC", "CAND")
    terms = terms_of_instruction(one, directory)
    terms["links"][0] = link("RELA", reference)
    return MtDraft("548", terms | {"function": "CAST", "statuses": [status]})


def rejection(message: MtMessage, faults: Sequence[RejectionReason]) -> MtDraft:
    is_quotable = charset.is_reference(message.reference)
    # The sender must still be able to tell which of its messages this is.
    lead = f"Your {message.reference[:35]}: " if message.reference and not is_quotable else ""
    reasons: dict[str, str] = {}
    for column, text in faults:
        code = next((c for c, names in REJECTIONS.items() if column.startswith(names)), IN_WORDS)
        # The standard has few reasons for refusing a cancellation.
        code = code if code == "ULNK" or not message.cancels else IN_WORDS
        with translation.override("en"):
            reasons.setdefault(code, lead + (f"{column}: {text}" if column else str(text)))
    is_request = message.type == "549"
    cancels = message.cancels and not is_request
    status = {
        "status": ("CPRC" if cancels else "SPRC" if is_request else "IPRC", "REJT"),
        "reasons": [
            {"reason": ("REJT", code), "words": _narrative(text)} for code, text in reasons.items()
        ],
    }
    quoted = message.reference if is_quotable else NO_REFERENCE
    values = {
        "function": "CAST" if cancels else "INST",
        "links": [link("RELA", quoted) | {"type": message.type}],
        "statuses": [status],
    }
    return MtDraft("548", values)


def confirmations(
    settled: Iterable[Obligation], party: str, directory: MtPartyDirectory
) -> Iterator[MtDraft]:
    """Confirm each settled obligation. A partial one also gives what settled before and is left."""
    numbers = trade_parts.load(settled := list(settled))
    for one in settled:
        family = unit_of_work.load(Obligation, numbers[one.pk])
        whole = family[numbers[one.pk][0]]
        for delivers in sides_of(one, party):
            terms = terms_of_obligation(one, delivers, directory, whole)
            side = "seller_account" if delivers else "buyer_account"
            others = [
                other
                for other in family.values()
                if other.pk != one.pk and getattr(other, side) == getattr(one, side)
            ]
            yield _confirmation(terms | _parts(one, others, whole), one, delivers)


def _parts(one: Obligation, others: Sequence[Obligation], whole: Obligation) -> Values:
    def turn(part: Obligation) -> tuple[object, ...]:
        return part.settled_on, part.pk == whole.pk, part.pk

    live = [other for other in others if other.status != CANCELLED]
    before = sum(o.quantity for o in live if o.status == SETTLED and turn(o) < turn(one))
    left = sum(other.quantity for other in live) - before
    if not (before or left):
        return {}
    product = unit_of_work.get(Product, one.isin)
    return {
        "in_part": "PAIN" if left else "PARC",
        "settled_before": identifiers.quantity(product, before) if before else None,
        "remaining": identifiers.quantity(product, left) if left else None,
    }


def _confirmation(terms: Values, one: Obligation, delivers: bool) -> MtDraft:
    amount = terms["amount"]
    values = terms | {
        "function": "NEWM",
        "settled_on": one.settled_on,
        "amounts": [{"sums": [("ESTT", amount)]}] if amount else [],
    }
    return MtDraft(str(544 + 2 * delivers + bool(amount)), values)


def allegement(one: Instruction, directory: MtPartyDirectory) -> MtDraft:
    """Allege an unmatched instruction to its counterparty, in the terms that would match it."""
    delivers, money = one.direction != DELIVER, Money(one.amount_minor, one.product.currency)
    sides = (one.counterparty.code, one.owner())
    terms = _terms(one.product, one.quantity, money, one.counterparty_account, delivers)
    values = terms | {
        "function": "NEWM",
        "settlement_date": one.settlement_date,
        "parties": directory.parties(*(sides if delivers else sides[::-1])),
        "amounts": [{"sums": [("SETT", terms["amount"])]}] if money.minor else [],
    }
    return MtDraft("578", values)


def allegement_removal(alleged: MtMessage, *, is_matched: bool) -> MtDraft:
    """Withdraw an allegement. This repeats the alleged terms, which may have changed since."""
    ending = {
        "function": "REMO" if is_matched else "CANC",
        "links": [link("PREV", alleged.reference)],
    }
    return MtDraft("578", alleged.values | ending)
