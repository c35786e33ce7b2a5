"""Market claims: cash that one side of a trade owes the other because of a corporate action.

A claim is a gross obligation whose parent is the trade and whose request is the event. It follows
the date for which the trade was priced, and the trade's fate.
"""

from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any

from django.db.models import Q, QuerySet

from core import batch
from core.actors import CSD
from core.acts import Act
from core.calendar import DAY, Time
from core.money import Money, round_half_up, to_minor
from core.phrases import Phrase, say
from depository import pricing
from depository.models import Distribution, Product, Request
from depository.models.splits import split_factor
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
    SETTLED,
    UNSETTLED,
    Obligation,
)

Pays, HeldFor = Distribution.Pays, Obligation.HeldFor


def owe(act: Act, reference: str, payer: str, payee: str, money: Money, **terms: Any) -> None:
    if not money.minor or payer == payee:
        return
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
        isin=paid.product_id,
        origin__in=(*MARKETS, REPLACEMENT),
        delivers=Obligation.Delivers.SECURITIES,
    )
    event = paid.paper.request
    claimed = set(Obligation.objects.filter(request=event).values_list("parent", flat=True))
    late = [
        one
        for one in map(batch.known, deliveries.filter(was_unsettled).order_by("pk"))
        if _was_priced_with(trade := original(one), paid)
        if not claimed & {trade.pk, trade.parent_id}
    ]
    obligations.reserve_references(
        obligations.part_reference(original(one), event.reference) for one in late
    )
    terms = _awaiting_issuer(act, paid)
    for one in late:
        claim(act, one, event, _earned_minor(paid, one.quantity * one.split_factor), **terms)
    # The calendar has brought these forward, so their buyers earn what they did not pay for.
    early = deliveries.filter(first_due_date__gt=paid.record_date, settled_on__lte=paid.record_date)
    for one in early.exclude(nominal=None).exclude(pk__in=claimed - {None}).order_by("pk"):
        if not _was_priced_with(one, paid) and _is_in_the_price(one, paid):
            name = obligations.part_reference(one, event.reference)
            money = Money(paid.earned_minor(one.quantity), one.currency)
            owe(act, name, one.buyer, one.seller, money, parent=one, request=event, **terms)


def catch_up(act: Act, trade: Obligation) -> None:
    """A trade that arrives late gets the claims of the record dates that have closed since."""
    recorded = Distribution.objects.filter(
        product=trade.isin,
        record_date__gte=trade.trade_date,
        holders_fixed=True,
        status__in=(PENDING, APPROVED, COMPLETED),
    )
    for paid in map(batch.known, recorded.exclude(pays=Pays.ALL_PRINCIPAL).order_by("pk")):
        if _was_priced_with(trade, paid):
            terms = {} if paid.status == COMPLETED else _awaiting_issuer(act, paid)
            minor = _earned_minor(paid, trade.exact_quantity)
            claim(act, trade, paid.paper.request, minor, **terms)


def _awaiting_issuer(act: Act, paid: Distribution) -> dict[str, Any]:
    due = act.calendar.settlement_day_from(max(act.day, paid.payment_date))
    return {"held": True, "held_for": HeldFor.ISSUER, "settlement_date": due}


def raise_for_repaid(act: Act, paid: Distribution) -> None:
    """A trade on the old nominal that arrived after the record date gets the part too."""
    if paid.pays == Pays.SOME_PRINCIPAL:
        raise_all(act, paid)


def _was_priced_with(trade: Obligation, paid: Distribution) -> bool:
    if trade.origin not in MARKETS or not (day := trade.priced_for):  # Repo has its own rules.
        return False
    if day <= paid.record_date:
        return True
    # It is due later, but may have been made before the event was announced.
    if paid.pays == Pays.SOME_PRINCIPAL:
        left = pricing.nominal_for(batch.get(Product, trade.isin), paid.record_date + DAY)
        return bool(left and trade.nominal and trade.nominal > left)
    was_unannounced = trade.traded_at <= paid.paper.request.received_at
    return was_unannounced and _is_in_the_price(trade, paid) and _interest_minor(trade) > 0


def _is_in_the_price(trade: Obligation, paid: Distribution) -> bool:
    """Whether the event moves a bond trade's amount: a part does, and its period's coupon."""
    if paid.pays == Pays.SOME_PRINCIPAL:
        return True
    return (trade.priced_for or date.max) < (paid.coupon_date or date.min)


def _earned_minor(paid: Distribution, units_today: Fraction) -> int:
    return paid.earned_minor(units_today / split_factor(paid.product_id, paid.record_date))


def _interest_minor(trade: Obligation) -> int:
    """The accrued interest in its amount."""
    if not trade.nominal or trade.request_id:  # Instructions state only an amount.
        return 0
    clean = trade.exact_quantity * Fraction(trade.nominal) * trade.exact_price / 100
    return trade.agreed_minor - to_minor(clean)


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


def unwind(act: Act, one: Obligation, quantity: Fraction, priced_at: datetime | None) -> None:
    """So much of an obligation will never be delivered.

    It is compensated at a price of that moment or, with no price, cancelled. Its buyer then keeps
    only the income that such a price no longer includes, less what it would have paid for that.
    """
    trade = original(one)
    if not (standing := [batch.known(each) for each in on_trades(lineage(one))]):
        return
    share = quantity / trade.exact_quantity
    interest_minor = max(0, round_half_up(_interest_minor(trade) * share))
    events = batch.load(Distribution, {each.request_id for each in standing})
    for each in standing:
        paid = events.get(each.request_id)
        if not paid or paid.pays == Pays.ALL_PRINCIPAL:  # Cash in place of the securities.
            _give_back(act, each, round_half_up(each.amount_minor * share))
            continue
        earned_minor = _earned_minor(paid, quantity)
        if not priced_at or priced_at < act.calendar.at(paid.record_date, Time.CLOSE):
            _give_back(act, each, earned_minor)
            continue
        principal_minor, income_minor = 0, earned_minor
        if paid.pays == Pays.SOME_PRINCIPAL:
            repaid = quantity * Fraction(paid.amount_per_unit)
            principal_minor = to_minor(repaid * (trade.exact_price / 100 if trade.nominal else 0))
            # A part takes its own share of the interest, and leaves the rest to the coupon.
            income_minor = max(0, earned_minor - to_minor(repaid))
        set_off_minor = min(interest_minor, income_minor)
        interest_minor -= set_off_minor
        _give_back(act, each, principal_minor + set_off_minor)


def divide(act: Act, whole: Obligation, part: Obligation) -> None:
    """A part that is split off gets claims of its own, which then follow its sides and its fate.

    Cash for a fraction stays with the rest, as the fraction does.
    """
    if not _may_have_claims(act, whole):
        return
    standing = [batch.known(one) for one in on_trades([whole])]
    events = batch.load(Distribution, {one.request_id for one in standing})
    due = {pk: _earned_minor(paid, part.exact_quantity) for pk, paid in events.items()}
    why = say("{quantity} split off as {part}", quantity=part.quantity, part=part)
    for one in standing:
        if not (minor := min(due.get(one.request_id, 0), _unreturned_minor(one))):
            continue
        due[one.request_id] -= minor
        terms: dict[str, Any] = {"parent": part, "request_id": one.request_id}
        payer, payee = part.seller, part.buyer
        if one.status != SETTLED:
            payer, payee = one.payer, one.payee
            terms |= {name: getattr(one, name) for name in ("held", "held_for", "settlement_date")}
        name = obligations.part_reference(part, batch.get(Request, one.request_id).reference)
        owe(act, name, payer, payee, Money(minor, one.currency), **terms)
        _give_back(act, one, minor, why)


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
    elif minor >= one.amount_minor:
        obligations.cancel(act, [one], why)
    elif minor:
        obligations.amend(one, amount_minor=one.amount_minor - minor)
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
    for one in map(batch.known, on_trades([trade])):
        name = obligations.part_reference(one, new)
        if one.status == SETTLED:
            payer, payee = (old, new) if side == "buyer" else (new, old)
            money = Money(_unreturned_minor(one), one.currency)
            owe(act, name, payer, payee, money, parent=one, request_id=one.request_id)
        elif side == "buyer":
            redirect(act, one, new)
        else:
            obligations.amend(one, buyer=new, payer=new)


def _may_have_claims(act: Act, trade: Obligation) -> bool:
    """Before it is due, only a split or a bond's event can have given it one."""
    is_due = (trade.priced_for or date.max) <= act.day
    return bool(is_due or trade.quantity_remainder or trade.nominal)


def _named(one: Obligation) -> dict[str, object]:
    return {"reference": one.reference, "money": one.money}


def _tell(act: Act, one: Obligation, text: Phrase, *others: str) -> None:
    act.record(one.subject, text)
    notify(act, {one.payer, one.payee, *others} - {CSD}, text, one.link)
