"""Keeps market claims in step with their trade when it is split, corrected, given up
or cancelled.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from copy import copy
from datetime import date, datetime
from fractions import Fraction
from typing import Any

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.messages import Message, msg
from core.money import Money, round_half_up, to_minor
from corporate.models import Distribution
from depository import request_conversion
from depository.models import Split
from depository.notifications.notices import notify
from depository.requests.kinds import APPROVED, COMPLETED
from settlement import obligations
from settlement.claims import (
    accrued_minor,
    claim_for_rounding,
    claims_on,
    create_payment,
    entitlement_minor,
    issuer_hold_terms,
    original_trade,
    principal_scale,
    raise_claim,
    raise_missed,
    replacement_chain,
    share_minor,
    was_priced_with,
)
from settlement.models import (
    CLAIM,
    PENDING,
    SETTLED,
    Obligation,
)

Pays = Distribution.Pays


def convert_for_split(act: Act, split: Split, paid: Distribution) -> None:
    """Convert claims raised in the old units, though the split's record date precedes the
    distribution's.
    """
    unpaid = Obligation.objects.filter(request=paid.pk, status=PENDING, parent__isnull=False)
    why = request_conversion.split_note(split)
    for one in map(unit_of_work.identity_map, unpaid.order_by("pk")):
        if unit_of_work.get(Obligation, one.parent_id).units_day <= split.record_date:
            units = split.quantity(paid.units_earning(one.amount_minor))
            _restate(act, one, paid.earned_minor(units), why)


def raise_for_compensated(
    act: Act, paid: Distribution, trade: Obligation, priced_at: datetime | None
) -> None:
    """For a trade that is compensated already, raise what its compensation would have left of the
    claim.
    """
    if was_priced_with(trade, paid):
        event = paid.workflow.request
        raise_claim(
            act, trade, event, entitlement_minor(paid, trade), **issuer_hold_terms(act, paid)
        )
        unwind(act, trade, trade.exact_quantity, priced_at, only=paid)


def cancel_unpaid(act: Act, paid: Distribution, why: Message) -> None:
    unpaid = Obligation.objects.filter(request=paid.pk, status=PENDING).order_by("pk")
    obligations.cancel(act, [unit_of_work.identity_map(one) for one in unpaid], why)


def unwind(
    act: Act,
    one: Obligation,
    quantity: Fraction,
    priced_at: datetime | None,
    *,
    only: Distribution | None = None,
) -> None:
    """Reduce the claims for a quantity of an obligation that will never be delivered.

    The quantity is compensated at the price of `priced_at` or, with no price, cancelled. Its buyer
    then keeps only the income that such a price no longer includes, less what it would have paid
    for that.
    """
    trade = original_trade(one)
    if not (standing := _by_event(replacement_chain(one))):
        return
    if only:  # The other events have had their set-off, even if that left nothing of a claim.
        own = [(paid, same) for paid, same in standing if paid and paid.pk == only.pk]
        standing = [*((paid, []) for paid in _claimed_besides(trade, only)), *own]
    share = quantity / trade.exact_quantity
    interest = accrued_minor(trade) * principal_scale(trade) * share
    interest_minor = max(0, round_half_up(interest, trade.currency))
    for paid, same in standing:
        if not paid:
            for each in same:
                _give_back(act, each, each.amount_minor)
            continue
        minor = min(share_minor(paid, trade, quantity), entitlement_minor(paid, trade))
        is_above_par = False
        if priced_at and priced_at >= act.calendar.at(paid.record_date, Time.CLOSE):
            principal_minor, income_minor = 0, minor
            if paid.pays == Pays.SOME_PRINCIPAL:
                repaid = quantity * Fraction(paid.amount_per_unit)
                per_cent = trade.exact_price if trade.nominal else Fraction(100)
                principal_minor = to_minor(repaid * per_cent / 100, trade.currency)
                is_above_par = per_cent > 100
                # A partial redemption takes its own share of the interest, and leaves the rest to
                # the coupon.
                income_minor = max(0, minor - to_minor(repaid, trade.currency))
            set_off_minor = min(interest_minor, income_minor)
            interest_minor -= set_off_minor
            minor = principal_minor + set_off_minor
        # A premium from an earlier recall runs the other way, and stands.
        for each, size in _spread((claim for claim in same if claim.payee != trade.seller), minor):
            _give_back(act, each, size)
            minor -= size
        if same and is_above_par:
            _claim_premium(act, one, paid, minor)


def _claim_premium(act: Act, one: Obligation, paid: Distribution, minor: int) -> None:
    """Above par the repaid principal costs more than its claim, so the buyer owes the rest."""
    trade = original_trade(one)
    name = obligations.part_reference(trade, f"{paid.workflow.reference}/premium")
    terms = {} if paid.status == COMPLETED else issuer_hold_terms(act, paid)
    money = Money(minor, one.currency)
    create_payment(
        act, name, one.buyer, trade.seller, money, parent=trade, request_id=paid.pk, **terms
    )


def _claimed_besides(trade: Obligation, paid: Distribution) -> list[Distribution]:
    """The other live distributions on which the trade has had a claim."""
    events = Distribution.objects.filter(
        pk__in=trade.children.filter(origin=CLAIM).values("request"),
        status__in=(PENDING, APPROVED, COMPLETED),
    )
    others = events.exclude(pk=paid.pk).exclude(pays=Pays.ALL_PRINCIPAL)
    return list(map(unit_of_work.identity_map, others.order_by("pk")))


def split_claims(
    act: Act, whole: Obligation, part: Obligation, *, unpaid_only: bool = False
) -> None:
    """Give a split-off part of a trade its own claims, which then follow that part.

    Cash for a fraction stays with the rest, as the fraction does.
    """
    if not _may_have_claims(act, whole):
        return
    why = msg("{quantity} split off as {part}", quantity=part.quantity, part=part)
    for paid, same in _by_event([whole]):
        if not paid:
            continue
        name = obligations.part_reference(part, paid.workflow.reference)
        shared = [one for one in same if one.status != SETTLED or not unpaid_only]
        for one, minor in _spread(shared, share_minor(paid, part, part.exact_quantity)):
            terms: dict[str, Any] = {"parent": part, "request_id": paid.pk}
            payer, payee = part.seller, part.buyer
            if one.status != SETTLED:
                payer, payee = one.payer, one.payee
                terms |= {key: getattr(one, key) for key in ("held", "held_for", "settlement_date")}
            create_payment(act, name, payer, payee, Money(minor, one.currency), **terms)
            _give_back(act, one, minor, why)


def follow_quantity(act: Act, was: Obligation, trade: Obligation) -> None:
    """Adjust the claims to a corrected quantity.

    It is a whole number, so no fraction is owed any more.
    """
    why = msg("Its trade's quantity is corrected.")
    for paid, same in _by_event([trade]):
        if not paid:
            for one in same:
                _give_back(act, one, one.amount_minor, why)
        elif (more := entitlement_minor(paid, trade) - entitlement_minor(paid, was)) <= 0:
            for one, minor in _spread(same[::-1], -more):
                _give_back(act, one, minor, why)
        elif same[-1].status == SETTLED:
            raise_claim(act, trade, paid.workflow.request, more)
        else:
            _restate(act, same[-1], same[-1].amount_minor + more, why)


def _by_event(trades: Iterable[Obligation]) -> list[tuple[Distribution | None, list[Obligation]]]:
    """The trades' claims, grouped by distribution. Cash in place of securities is under None.

    What makes up an earlier compensation follows no event, and stands.
    """
    found = defaultdict(list)
    for one in map(unit_of_work.identity_map, claims_on(trades).exclude(request=None)):
        found[one.request_id].append(one)
    events = unit_of_work.load(Distribution, set(found))
    income = {pk: paid for pk, paid in events.items() if paid.pays != Pays.ALL_PRINCIPAL}
    return [(income.get(pk), same) for pk, same in found.items()]


def _spread(same: Iterable[Obligation], minor: int) -> Iterator[tuple[Obligation, int]]:
    """Divide an amount among one distribution's claims, in order."""
    for one in same:
        if size := min(minor, _unreturned_minor(one)):
            minor -= size
            yield one, size


def _unreturned_minor(one: Obligation) -> int:
    returns = claims_on([one]).filter(request=None) if one.status == SETTLED else ()
    return one.amount_minor - sum(each.amount_minor for each in returns)


def _give_back(act: Act, one: Obligation, minor: int, why: Message | None = None) -> None:
    why = why or msg("Its trade will not be delivered.")
    if one.status == SETTLED:
        # Hand-overs have passed the paid claim on to the trade's present sides, which now return
        # it.
        trade = unit_of_work.get(Obligation, one.parent_id)
        holder = CSD if one.payee == CSD else trade.buyer
        name = obligations.part_reference(one, "return")
        money = Money(min(minor, _unreturned_minor(one)), one.currency)
        create_payment(act, name, holder, trade.seller, money, parent=one)
    else:
        _restate(act, one, one.amount_minor - minor, why)


def _restate(act: Act, one: Obligation, amount_minor: int, why: Message) -> None:
    if amount_minor <= 0:
        obligations.cancel(act, [one], why)
    elif amount_minor != one.amount_minor:
        obligations.amend(one, amount_minor=amount_minor)
        _tell(act, one, msg("{reference} is now for {money}. {why}", **_named(one), why=why))


def change_payee(act: Act, one: Obligation, payee: str, kept_minor: int = 0) -> None:
    """An unpaid claim goes to whoever has taken its buyer's place, less what the buyer keeps."""
    if kept_minor:
        rest = Money(max(0, one.amount_minor - kept_minor), one.currency)
        terms = ("parent_id", "request_id", "held", "held_for", "settlement_date")
        name = obligations.part_reference(one, payee)
        create_payment(
            act, name, one.payer, payee, rest, **{term: getattr(one, term) for term in terms}
        )
        obligations.amend(one, amount_minor=one.amount_minor - rest.minor)
        return
    if payee == one.payer:
        obligations.cancel(act, [one], msg("Its payer has taken the buyer's place."))
        return
    text = msg("{reference}, for {money}, is now owed to {party}.", **_named(one), party=payee)
    _tell(act, one, text, payee)
    obligations.amend(one, seller=payee, payee=payee)


def follow_hand_over(act: Act, trade: Obligation, side: str, new: str) -> None:
    """Whoever takes a side of a trade takes its claims, and refunds those that have been paid."""
    if (old := getattr(trade, side)) == new or not _may_have_claims(act, trade):
        return
    standing = _by_event([trade])
    if trade.seller == trade.buyer:  # No claim arose while one participant was on both sides.
        setattr(parted := copy(trade), side, new)
        raise_missed(act, parted, but={same[0].request_id for _paid, same in standing})
        if all(paid for paid, _same in standing):
            claim_for_rounding(act, parted, trade.exact_quantity - trade.quantity)
    payer, payee = (old, new) if side == "buyer" else (new, old)
    for paid, same in standing:
        # What was paid for a part that has settled since stays where it is.
        own_minor = (
            entitlement_minor(paid, trade) if paid else sum(one.amount_minor for one in same)
        )
        settled = [one for one in same if one.status == SETTLED]
        for one, minor in _spread(settled, own_minor):
            name, money = obligations.part_reference(one, new), Money(minor, one.currency)
            create_payment(act, name, payer, payee, money, parent=one, request_id=one.request_id)
        for one in (one for one in same if one.status != SETTLED):
            if side == "buyer":
                change_payee(act, one, new)
            else:
                obligations.amend(one, buyer=new, payer=new)


def _may_have_claims(act: Act, trade: Obligation) -> bool:
    """Before a trade is due, only a split or a bond's distribution can have given it a claim."""
    is_due = min(trade.priced_for or date.max, trade.settlement_date or date.max) <= act.day
    return bool(is_due or trade.quantity_remainder or trade.nominal)


def _named(one: Obligation) -> dict[str, object]:
    return {"reference": one.reference, "money": one.money}


def _tell(act: Act, one: Obligation, text: Message, *others: str) -> None:
    act.audit(one.subject, text)
    notify(act, {one.payer, one.payee, *others} - {CSD}, text, one.link)
