"""Market claims: cash that one side of a trade owes the other because of a corporate action.

A claim is a gross obligation whose parent is the trade and whose request is the event. It follows
the date for which the trade was priced, and the trade's fate.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from copy import copy
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any

from django.db.models import F, Q, QuerySet

from core import batch
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.money import Money, round_half_up, to_minor
from core.phrases import Phrase, say
from depository import converting, pricing
from depository.models import Distribution, Product, Request, Split
from depository.models.splits import rounding_splits, split_factor
from depository.notices import notify
from depository.requests.kinds import APPROVED, COMPLETED
from ledger.mandates import mandated
from settlement import obligations
from settlement.models import (
    CANCELLED,
    CLAIM,
    GROSS,
    MARKETS,
    PENDING,
    REPLACEMENT,
    REPO_CLOSE,
    SETTLED,
    UNSETTLED,
    Obligation,
)

Pays, HeldFor = Distribution.Pays, Obligation.HeldFor


def owe(act: Act, reference: str, payer: str, payee: str, money: Money, **terms: Any) -> None:
    if money.minor and payer != payee:
        _create(act, reference, payer, payee, money, **terms)


def _create(act: Act, reference: str, payer: str, payee: str, money: Money, **terms: Any) -> None:
    due = act.calendar.settlement_day_from(act.day)
    with mandated(act, (payer, money.currency)):  # It is paid what is another's.
        obligations.create(
            act,
            reference,
            origin=CLAIM,
            seller=payee,
            buyer=payer,
            currency=money.currency,
            amount_minor=money.minor,
            **{"stream": GROSS, "settlement_date": due} | terms,
        )


def claim(act: Act, one: Obligation, event: Request, minor: int, **terms: Any) -> None:
    """The seller of an obligation owes this to its buyer. After a close-out that is the fund."""
    seller = next(link.seller for link in lineage(one) if link.seller != CSD)
    trade = original(one)
    name = obligations.part_reference(trade, event.reference)
    money = Money(minor, one.currency)
    owe(act, name, seller, one.buyer, money, parent=trade, request_id=event.pk, **terms)


def claim_for_rounding(act: Act, one: Obligation, units: Fraction) -> None:
    """So many of today's units were lost to a split that has been carried out since the trade."""
    for split in rounding_splits(one.isin, one.trade_date)[-1:]:
        minor = split.cash_minor(units / split.later_factor)
        claim(act, one, batch.get(Request, split.pk), minor)


def rounding_minor(trade: Obligation) -> int:
    """What its seller owes for the units that splits have rounded off it."""
    if trade.is_redeemed or not trade.quantity_remainder:
        return 0
    units = trade.exact_quantity - trade.quantity * trade.split_factor
    last = rounding_splits(trade.isin, trade.trade_date)[-1:]
    return sum(split.cash_minor(units / split.later_factor) for split in last)


def income_minor(trade: Obligation, paid: Distribution) -> int:
    """What its seller owes of a recorded distribution. Negative if its buyer owes it."""
    if paid.pays == Pays.ALL_PRINCIPAL:
        return 0
    if (trade.settled_on or date.max) > paid.record_date:
        return _due_minor(paid, trade) if was_priced_with(trade, paid) else 0
    return -paid.earned_minor(trade.quantity) if _was_priced_without(trade, paid) else 0


def original(one: Obligation) -> Obligation:
    """The trade that it replaces, or else itself."""
    return lineage(one)[-1]


def lineage(one: Obligation) -> list[Obligation]:
    """Itself, and all that it replaces."""
    line = [one]
    while line[-1].origin == REPLACEMENT:
        line.append(batch.get(Obligation, line[-1].parent_id))
    return line


def on_trades(trades: Iterable[Obligation]) -> QuerySet[Obligation]:
    found = Obligation.objects.filter(parent__id__any=[one.pk for one in trades], origin=CLAIM)
    return found.exclude(status=CANCELLED).order_by("pk")


def raise_all(act: Act, paid: Distribution) -> None:
    """At the record date's close, or as of it. They are held until the issuer has paid."""
    was_unsettled = Q(status__in=UNSETTLED)
    if act.day > paid.record_date or act.set_aside_at:
        was_unsettled |= Q(status=SETTLED, settled_on__gt=paid.record_date)
    deliveries = Obligation.objects.filter(
        isin=paid.product_id, origin__in=(*MARKETS, REPLACEMENT)
    ).exclude(delivers=Obligation.Delivers.NOTHING)
    event = paid.paper.request
    claimed = set(Obligation.objects.filter(request=event).values_list("parent", flat=True))
    late = [
        one
        for one in map(batch.known, deliveries.filter(was_unsettled).order_by("pk"))
        if was_priced_with(trade := original(one), paid)
        if not claimed & {trade.pk, trade.parent_id}
    ]
    obligations.reserve_references(
        obligations.part_reference(original(one), event.reference) for one in late
    )
    terms = _awaiting_issuer(act, paid)
    for one in late:
        claim(act, one, event, _due_minor(paid, one), **terms)
    # These buyers earn what they did not pay for, since their date or the record date has moved.
    moved = Q(first_due_date__gt=paid.record_date, origin__in=MARKETS)
    if first := _first_record_date(paid):
        moved |= Q(settlement_date__gt=first)
    early = deliveries.filter(moved, origin__in=MARKETS, settled_on__lte=paid.record_date)
    for one in early.exclude(nominal=None).exclude(pk__in=claimed - {None}).order_by("pk"):
        if _was_priced_without(one, paid):
            name = obligations.part_reference(one, event.reference)
            money = Money(paid.earned_minor(one.quantity), one.currency)
            owe(act, name, one.buyer, one.seller, money, parent=one, request=event, **terms)


def catch_up(act: Act, trade: Obligation, but: Collection[int | None] = ()) -> None:
    """A trade that missed the close of record dates gets their claims, but for those events."""

    def recorded() -> list[Distribution]:
        found = Distribution.objects.filter(
            product=trade.isin, holders_fixed=True, status__in=(PENDING, APPROVED, COMPLETED)
        )
        return list(map(batch.known, found.exclude(pays=Pays.ALL_PRINCIPAL).order_by("pk")))

    for paid in batch.remembered(Distribution, ("recorded", trade.isin), recorded):
        if paid.pk not in but and was_priced_with(trade, paid):
            terms = {} if paid.status == COMPLETED else _awaiting_issuer(act, paid)
            claim(act, trade, paid.paper.request, _due_minor(paid, trade), **terms)


def raise_for_compensated(
    act: Act, paid: Distribution, trade: Obligation, priced_at: datetime | None
) -> None:
    """What its compensation would have left of the claim, had that arisen by then."""
    if was_priced_with(trade, paid):
        event = paid.paper.request
        claim(act, trade, event, _due_minor(paid, trade), **_awaiting_issuer(act, paid))
        unwind(act, trade, trade.exact_quantity, priced_at, only=paid)


def raise_between_own(act: Act, paid: Distribution, accounts: Collection[str]) -> None:
    """A participant owes itself no claim, until one of a late trade's accounts leaves it."""
    named = Q(seller_account__any=list(accounts)) | Q(buyer_account__any=list(accounts))
    late = Obligation.objects.filter(
        named, seller=F("buyer"), isin=paid.product_id, settled_on__gt=paid.record_date
    )
    event, terms = paid.paper.request, _awaiting_issuer(act, paid)
    for one in late.filter(origin__in=MARKETS).exclude(children__request=event).order_by("pk"):
        if was_priced_with(one, paid) and (minor := _due_minor(paid, one)):
            name = obligations.part_reference(one, event.reference)
            money = Money(minor, one.currency)
            _create(act, name, one.seller, one.buyer, money, parent=one, request=event, **terms)


def convert(act: Act, split: Split, paid: Distribution) -> None:
    """They arose in the old units, though the split's record date is before the distribution's."""
    unpaid = Obligation.objects.filter(request=paid.pk, status=PENDING, parent__isnull=False)
    why = converting.split_note(split)
    for one in map(batch.known, unpaid.order_by("pk")):
        if batch.get(Obligation, one.parent_id).units_day <= split.record_date:
            units = split.quantity(paid.units_earning(one.amount_minor))
            _restate(act, one, paid.earned_minor(units), why)


def _awaiting_issuer(act: Act, paid: Distribution) -> dict[str, Any]:
    due = act.calendar.settlement_day_from(max(act.day, paid.payment_date))
    return {"held": True, "held_for": HeldFor.ISSUER, "settlement_date": due}


def raise_for_repaid(act: Act, paid: Distribution) -> None:
    """A trade on the old nominal that arrived after the record date gets the part too."""
    if paid.pays == Pays.SOME_PRINCIPAL:
        raise_all(act, paid)


def was_priced_with(trade: Obligation, paid: Distribution) -> bool:
    if trade.origin == REPO_CLOSE:  # It has been replaced, so no repo is left to deduct a part.
        return paid.pays == Pays.SOME_PRINCIPAL and trade.trade_date <= paid.record_date
    if trade.origin not in MARKETS or not (day := trade.priced_for):
        return False
    # A price with no interest in it holds for any day to which the calendar brings it forward.
    if (day if trade.nominal else min(day, trade.settlement_date or day)) <= paid.record_date:
        return not _was_priced_for_an_earlier_record(trade, paid)
    # It is due later, but may have been made before the event was announced.
    if paid.pays == Pays.SOME_PRINCIPAL:
        left = pricing.nominal_once_announced(paid, batch.get(Product, trade.isin), day)
        return bool(left and trade.nominal and trade.nominal > left)
    was_unannounced = trade.traded_at <= paid.paper.request.received_at
    return was_unannounced and _is_in_the_price(trade, paid) and is_with_coupon(trade)


def _was_priced_without(trade: Obligation, paid: Distribution) -> bool:
    """Its amount is the lower for the event."""
    is_left_out = bool(trade.nominal) and not was_priced_with(trade, paid)
    return is_left_out and _is_in_the_price(trade, paid)


def _was_priced_for_an_earlier_record(trade: Obligation, paid: Distribution) -> bool:
    """Its amount leaves the coupon out, which was then cancelled and entered with a later date."""
    if not (trade.nominal and trade.agreed_minor and (first := _first_record_date(paid))):
        return False
    if (trade.priced_for or first) <= first:
        return False
    return _interest_minor(trade) < 0 and _is_in_the_price(trade, paid)


def _first_record_date(paid: Distribution) -> date | None:
    """The earliest one under which the same coupon was announced before."""
    if not paid.coupon_date:
        return None
    earlier = Distribution.objects.filter(
        coupon_date=paid.coupon_date,
        product=paid.product_id,
        status=CANCELLED,
        record_date__lt=paid.record_date,
    )
    days = earlier.order_by("record_date").values_list("record_date", flat=True)
    return batch.remembered(Distribution, ("first record date", paid.pk), days.first)


def _is_in_the_price(trade: Obligation, paid: Distribution) -> bool:
    """Whether the event moves a bond trade's amount: a part does, and its period's coupon."""
    if paid.pays == Pays.SOME_PRINCIPAL:
        return True
    return (trade.priced_for or date.max) < (paid.coupon_date or date.min)


def _earned_minor(paid: Distribution, units_today: Fraction) -> int:
    return paid.earned_minor(units_today / split_factor(paid.product_id, paid.record_date))


def _due_minor(paid: Distribution, one: Obligation) -> int:
    """What it was to deliver at the record date. A fraction that was lost before earns nothing."""
    later = split_factor(one.isin, paid.record_date)
    if later == 1 and not one.is_redeemed:
        return paid.earned_minor(int(one.quantity * one.split_factor))
    units = one.exact_quantity / later
    was_rounded = split_factor(one.isin, one.trade_date) != later
    return paid.earned_minor(int(units) if was_rounded else units)


def is_with_coupon(trade: Obligation) -> bool:
    """Whether its buyer pays for the coupon that was running on the day it was priced for."""
    return _interest_minor(trade) > 0


def _interest_minor(trade: Obligation) -> int:
    """The accrued interest in its amount."""
    if not trade.nominal or trade.request_id:  # Instructions state only an amount.
        return 0
    clean = trade.exact_quantity * Fraction(trade.nominal) * trade.exact_price / 100
    return trade.agreed_minor - to_minor(clean)


def principal_scale(trade: Obligation) -> Fraction:
    """The principal that its buyer gets, over the nominal that it was priced on.

    It is above one if the price left out a part that has been withdrawn or corrected since.
    """
    if trade.origin not in MARKETS or not (trade.nominal and (due := trade.priced_for)):
        return Fraction(1)
    product = batch.get(Product, trade.isin)
    gets = pricing.nominal_for(product, due) or Decimal(0)
    if earlier := [one for one in pricing.parts(product) if one.record_date < due]:
        own = on_trades(filter(None, (trade, trade.parent))).filter(payer=F("parent__seller"))
        claimed = set(own.values_list("request", flat=True))
        gets += sum(one.amount_per_unit for one in earlier if one.pk in claimed)
    return max(Fraction(1), Fraction(gets) / Fraction(trade.nominal))


def pricing_after_correction(trade: Obligation, due: date) -> tuple[date, Decimal | None]:
    """The date and the nominal that it is priced on. A claim has settled both for good."""
    has_claim = on_trades([trade]).filter(request__in=Distribution.objects.values("pk")).exists()
    if has_claim or due == trade.settlement_date:
        return trade.priced_for or due, trade.nominal
    nominals = (trade.nominal, pricing.nominal_for(batch.get(Product, trade.isin), due))
    return due, max(filter(None, nominals), default=None)


def drop(act: Act, paid: Distribution, why: Phrase) -> None:
    unpaid = Obligation.objects.filter(request=paid.pk, status=PENDING).order_by("pk")
    obligations.cancel(act, [batch.known(one) for one in unpaid], why)


def unwind(
    act: Act,
    one: Obligation,
    quantity: Fraction,
    priced_at: datetime | None,
    *,
    only: Distribution | None = None,
) -> None:
    """So much of an obligation will never be delivered.

    It is compensated at a price of that moment or, with no price, cancelled. Its buyer then keeps
    only the income that such a price no longer includes, less what it would have paid for that.
    """
    trade = original(one)
    if not (standing := _by_event(lineage(one))):
        return
    if only:  # The other events have had their set-off, even if that left nothing of a claim.
        own = [(paid, same) for paid, same in standing if paid and paid.pk == only.pk]
        standing = [*((paid, []) for paid in _claimed_besides(trade, only)), *own]
    share = quantity / trade.exact_quantity
    interest_minor = max(0, round_half_up(_interest_minor(trade) * principal_scale(trade) * share))
    for paid, same in standing:
        if not paid:
            for each in same:
                _give_back(act, each, each.amount_minor)
            continue
        minor = min(_earned_minor(paid, quantity), _due_minor(paid, trade))
        if priced_at and priced_at >= act.calendar.at(paid.record_date, Time.CLOSE):
            principal_minor, income_minor = 0, minor
            if paid.pays == Pays.SOME_PRINCIPAL:
                repaid = quantity * Fraction(paid.amount_per_unit)
                per_cent = trade.exact_price if trade.nominal else Fraction(100)
                principal_minor = to_minor(repaid * per_cent / 100)
                # A part takes its own share of the interest, and leaves the rest to the coupon.
                income_minor = max(0, minor - to_minor(repaid))
            set_off_minor = min(interest_minor, income_minor)
            interest_minor -= set_off_minor
            minor = principal_minor + set_off_minor
        for each, size in _spread(same, minor):
            _give_back(act, each, size)


def _claimed_besides(trade: Obligation, paid: Distribution) -> list[Distribution]:
    """The other standing events on which it has had a claim."""
    events = Distribution.objects.filter(
        pk__in=trade.children.filter(origin=CLAIM).values("request"),
        status__in=(PENDING, APPROVED, COMPLETED),
    )
    others = events.exclude(pk=paid.pk).exclude(pays=Pays.ALL_PRINCIPAL)
    return list(map(batch.known, others.order_by("pk")))


def divide(act: Act, whole: Obligation, part: Obligation, *, unpaid_only: bool = False) -> None:
    """A part that is split off gets claims of its own, which then follow its sides and its fate.

    Cash for a fraction stays with the rest, as the fraction does.
    """
    if not _may_have_claims(act, whole):
        return
    why = say("{quantity} split off as {part}", quantity=part.quantity, part=part)
    for paid, same in _by_event([whole]):
        if not paid:
            continue
        name = obligations.part_reference(part, paid.paper.reference)
        shared = [one for one in same if one.status != SETTLED or not unpaid_only]
        for one, minor in _spread(shared, _earned_minor(paid, part.exact_quantity)):
            terms: dict[str, Any] = {"parent": part, "request_id": paid.pk}
            payer, payee = part.seller, part.buyer
            if one.status != SETTLED:
                payer, payee = one.payer, one.payee
                terms |= {key: getattr(one, key) for key in ("held", "held_for", "settlement_date")}
            owe(act, name, payer, payee, Money(minor, one.currency), **terms)
            _give_back(act, one, minor, why)


def follow_quantity(act: Act, was: Obligation, trade: Obligation) -> None:
    """It has been corrected to a whole number, so it earns for that and has lost no fraction."""
    why = say("Its trade's quantity is corrected.")
    for paid, same in _by_event([trade]):
        if not paid:
            for one in same:
                _give_back(act, one, one.amount_minor, why)
        elif (more := _due_minor(paid, trade) - _due_minor(paid, was)) <= 0:
            for one, minor in _spread(same[::-1], -more):
                _give_back(act, one, minor, why)
        elif same[-1].status == SETTLED:
            claim(act, trade, paid.paper.request, more)
        else:
            _restate(act, same[-1], same[-1].amount_minor + more, why)


def _by_event(trades: Iterable[Obligation]) -> list[tuple[Distribution | None, list[Obligation]]]:
    """Their claims, with the income that each is for. Cash in place of securities has none."""
    found = defaultdict(list)
    for one in map(batch.known, on_trades(trades)):
        found[one.request_id].append(one)
    events = batch.load(Distribution, set(found))
    income = {pk: paid for pk, paid in events.items() if paid.pays != Pays.ALL_PRINCIPAL}
    return [(income.get(pk), same) for pk, same in found.items()]


def _spread(same: Iterable[Obligation], minor: int) -> Iterator[tuple[Obligation, int]]:
    """A sum, taken from one event's claims in turn."""
    for one in same:
        if size := min(minor, _unreturned_minor(one)):
            minor -= size
            yield one, size


def _unreturned_minor(one: Obligation) -> int:
    returns = on_trades([one]).filter(request=None) if one.status == SETTLED else ()
    return one.amount_minor - sum(each.amount_minor for each in returns)


def _give_back(act: Act, one: Obligation, minor: int, why: Phrase | None = None) -> None:
    why = why or say("Its trade will not be delivered.")
    if one.status == SETTLED:
        # Hand-overs have passed it on to the trade's present sides, which now return it.
        trade = batch.get(Obligation, one.parent_id)
        holder = CSD if one.payee == CSD else trade.buyer
        name = obligations.part_reference(one, "return")
        money = Money(min(minor, _unreturned_minor(one)), one.currency)
        owe(act, name, holder, trade.seller, money, parent=one)
    else:
        _restate(act, one, one.amount_minor - minor, why)


def _restate(act: Act, one: Obligation, amount_minor: int, why: Phrase) -> None:
    if amount_minor <= 0:
        obligations.cancel(act, [one], why)
    elif amount_minor != one.amount_minor:
        obligations.amend(one, amount_minor=amount_minor)
        _tell(act, one, say("{reference} is now for {money}. {why}", **_named(one), why=why))


def redirect(act: Act, one: Obligation, payee: str, kept_minor: int = 0) -> None:
    """An unpaid claim goes to whoever has taken its buyer's place, less what the buyer keeps."""
    if kept_minor:
        rest = Money(max(0, one.amount_minor - kept_minor), one.currency)
        terms = ("parent_id", "request_id", "held", "held_for", "settlement_date")
        name = obligations.part_reference(one, payee)
        owe(act, name, one.payer, payee, rest, **{term: getattr(one, term) for term in terms})
        obligations.amend(one, amount_minor=one.amount_minor - rest.minor)
        return
    if payee == one.payer:
        obligations.cancel(act, [one], say("Its payer has taken the buyer's place."))
        return
    text = say("{reference}, for {money}, is now owed to {party}.", **_named(one), party=payee)
    _tell(act, one, text, payee)
    obligations.amend(one, seller=payee, payee=payee)


def follow_hand_over(act: Act, trade: Obligation, side: str, new: str) -> None:
    """Whoever takes a side of a trade takes its claims, and refunds those that have been paid."""
    if (old := getattr(trade, side)) == new or not _may_have_claims(act, trade):
        return
    standing = _by_event([trade])
    if trade.seller == trade.buyer:  # None has arisen while a participant had both sides.
        setattr(parted := copy(trade), side, new)
        catch_up(act, parted, but={same[0].request_id for _paid, same in standing})
        if all(paid for paid, _same in standing):
            claim_for_rounding(act, parted, trade.exact_quantity - trade.quantity)
    payer, payee = (old, new) if side == "buyer" else (new, old)
    for paid, same in standing:
        # What was paid for a part that has settled since stays where it is.
        own_minor = _due_minor(paid, trade) if paid else sum(one.amount_minor for one in same)
        settled = [one for one in same if one.status == SETTLED]
        for one, minor in _spread(settled, own_minor):
            name, money = obligations.part_reference(one, new), Money(minor, one.currency)
            owe(act, name, payer, payee, money, parent=one, request_id=one.request_id)
        for one in (one for one in same if one.status != SETTLED):
            if side == "buyer":
                redirect(act, one, new)
            else:
                obligations.amend(one, buyer=new, payer=new)


def _may_have_claims(act: Act, trade: Obligation) -> bool:
    """Before it is due, only a split or a bond's event can have given it one."""
    is_due = min(trade.priced_for or date.max, trade.settlement_date or date.max) <= act.day
    return bool(is_due or trade.quantity_remainder or trade.nominal)


def _named(one: Obligation) -> dict[str, object]:
    return {"reference": one.reference, "money": one.money}


def _tell(act: Act, one: Obligation, text: Phrase, *others: str) -> None:
    act.record(one.subject, text)
    notify(act, {one.payer, one.payee, *others} - {CSD}, text, one.link)
