"""What a split does to unsettled obligations: they are converted, and lost fractions are paid."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from fractions import Fraction

from core import batch
from core.acts import Act
from core.calendar import DAY
from core.phrases import say
from depository import converting
from depository.kinds.lending import ON_LOAN
from depository.models import Request, Split
from depository.models.splits import splits_of
from depository.notices import notify
from depository.requests.kinds import load_papers
from ledger.balances import free_balances
from settlement import claims, obligations, parts
from settlement.models import (
    FUNDING,
    GROSS,
    PENDING,
    REPO_OPEN,
    UNSETTLED,
    GiveUpOffer,
    Obligation,
    SettlementInstruction,
)


def convert(act: Act, split: Split) -> None:
    """It runs before the holdings are converted, since their rounding bears on the deliveries."""
    unsettled = Obligation.objects.filter(
        isin=split.isin, status__in=UNSETTLED, delivers=Obligation.Delivers.SECURITIES
    )
    every = [batch.known(one) for one in unsettled.order_by("pk")]
    unrounded = {one.pk: Fraction(one.quantity) for one in every}
    for one in every:
        # A trade that was made after the record date is in the new units already.
        if one.units_day <= split.record_date:
            unrounded[one.pk] *= split.ratio
            _restate(split, one)
    _cut_short_deliveries(act, split, every, unrounded)
    # The legs of a repo that has yet to open lose the same fraction, in opposite directions.
    unopened = {one.request_id for one in every if one.origin == REPO_OPEN}
    for one in every:
        if (lost := unrounded[one.pk] - one.quantity) and one.request_id not in unopened:
            _pay_in_cash(act, split, one, lost)


def catch_up(act: Act, one: Obligation) -> None:
    """A trade that arrives late is in the units of its trade date."""
    for split in splits_of(one.isin):
        if one.units_day <= split.record_date:
            unrounded = one.quantity * split.ratio
            _restate(split, one)
            _pay_in_cash(act, split, one, unrounded - one.quantity)


def cut(act: Act, split: Split, one: Obligation, units: int) -> None:
    """Only rounding leaves its seller so many short, so it pays for them instead."""
    _shorten(act, one, units)
    _pay_in_cash(act, split, one, Fraction(units))


def _restate(split: Split, one: Obligation) -> None:
    exact_quantity, exact_price = one.exact_quantity * split.ratio, one.exact_price / split.ratio
    quantity = split.quantity(one.quantity)
    price = split.price(one.exact_price) if exact_price else one.price
    obligations.amend(
        one,
        units_date=split.record_date + DAY,
        quantity=quantity,
        quantity_remainder=str(exact_quantity - quantity or ""),
        price=price,
        price_remainder=str(exact_price - Fraction(price) or ""),
    )


def _shorten(act: Act, one: Obligation, units: int) -> None:
    remainder = Fraction(one.quantity_remainder or 0) + units
    obligations.amend(one, quantity=one.quantity - units, quantity_remainder=str(remainder))
    text = say(
        "The reorganisation's rounding leaves its seller short, so {reference} now delivers "
        "{quantity}.",
        reference=one.reference,
        quantity=one.quantity,
    )
    act.record(one.subject, text)
    notify(act, {one.seller, one.buyer}, text, one.link)


def _pay_in_cash(act: Act, split: Split, one: Obligation, units: Fraction) -> None:
    # The fraction of what a repo has locked is its seller's, and funds nothing of the holder's.
    stream = FUNDING if one.locking else GROSS
    claims.claim(act, one, batch.get(Request, split.pk), split.cash_minor(units), stream=stream)


def _cut_short_deliveries(
    act: Act, split: Split, every: Sequence[Obligation], unrounded: dict[int, Fraction]
) -> None:
    deliveries, receipts = defaultdict(list), defaultdict(list)
    for one in sorted(every, key=lambda one: (_due(act, one), one.pk)):
        # What is locked for a delivery, or will be on arrival, covers no other.
        if one.locking >= 0 and not one.seller_earmark_id:
            deliveries[one.seller_account].append(one)
        if one.locking <= 0 and not one.buyer_earmark_id:
            receipts[one.buyer_account].append(one)
    free = free_balances({(account, split.isin) for account in deliveries})
    cuts: dict[int, int] = defaultdict(int)
    # A cut can leave its buyer short in turn.
    unchecked = dict.fromkeys(deliveries)
    while unchecked:
        account, _ = unchecked.popitem()
        had = free[account, split.isin] * split.ratio
        exact, rounded = had, int(had)
        # Day by day, and on each day the receipts first.
        for one in sorted(receipts[account] + deliveries[account], key=lambda one: _due(act, one)):
            size = one.quantity - cuts[one.pk]
            if one.buyer_account == account:
                exact, rounded = exact + unrounded[one.pk], rounded + size
            elif unrounded[one.pk] <= exact:
                if size > rounded:
                    cuts[one.pk] += size - rounded
                    unchecked[one.buyer_account] = None
                exact, rounded = exact - unrounded[one.pk], max(0, rounded - size)
    for one in every:
        if cuts[one.pk]:
            _shorten(act, one, cuts[one.pk])


def _due(act: Act, one: Obligation) -> date:
    return max(one.settlement_date or act.day, act.day)


def convert_offers(act: Act, split: Split) -> None:
    pending = GiveUpOffer.objects.filter(
        status=PENDING, obligation__isin=split.isin, obligation__units_date=split.record_date + DAY
    )
    offers = [batch.known(one) for one in pending.order_by("pk")]
    load_papers(offers)
    converting.convert_quantities(act, split, [one.paper for one in offers])
    for one in offers:
        left = sum(part.quantity for part in parts.of(batch.get(Obligation, one.obligation_id)))
        if one.status == PENDING and 0 < left < one.quantity:  # Its trade has been cut.
            one.quantity = one.paper.quantity = left
            one.paper.save(act)


def convert_instructions(act: Act, split: Split) -> None:
    for request in converting.open_requests(split.isin, "instructions"):
        own: SettlementInstruction | None = request.contract
        if own and own.obligation_id:
            quantity = max(1, batch.get(Obligation, own.obligation_id).quantity)
            if quantity != own.quantity:
                own.quantity = request.quantity = quantity
                request.tell(act, converting.split_note(split))
        elif request.at.date() <= split.record_date:
            converting.convert_quantities(act, split, [request])


def convert_offerings(act: Act, split: Split) -> None:
    for offering in converting.open_requests(split.isin, "offerings"):
        if offering.at.date() <= split.record_date:
            offering.price = split.price(offering.price)
            offering.tell(act, converting.split_note(split))


def convert_waiting_loans(act: Act, split: Split) -> None:
    loans = converting.open_requests(split.isin, "loans")
    converting.convert_quantities(act, split, [one for one in loans if one.status != ON_LOAN])
