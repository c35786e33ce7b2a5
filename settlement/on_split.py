"""Converts unsettled obligations and instructions for a split, with cash for lost fractions."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from fractions import Fraction

from core import unit_of_work
from core.acts import Act
from core.calendar import DAY
from core.clock import day_of
from core.messages import msg
from depository import request_conversion
from depository.kinds.lending import ON_LOAN, Loan
from depository.models import Request, Split
from depository.models.splits import rounding_splits, splits_of
from depository.notifications.notices import notify
from depository.requests.loading import prefetch_kinds
from ledger.balances import free_balances, holders_before
from settlement import claims, obligations, trade_parts
from settlement.kinds.give_ups import GiveUp
from settlement.kinds.instructions import Instruction
from settlement.kinds.offerings import Offering
from settlement.models import (
    FUNDING,
    GROSS,
    MARKETS,
    PENDING,
    REPO_CLOSE,
    REPO_OPEN,
    UNSETTLED,
    GiveUpOffer,
    Obligation,
    SettlementInstruction,
)


def convert(act: Act, split: Split, new: Counter[str]) -> None:
    """Call it before the holdings are converted, since their rounding bears on the deliveries.

    `new` is what each account holds in the new units already.
    """
    every = _unsettled(split.isin)
    unrounded = {one.pk: Fraction(one.quantity) for one in every}
    for one in every:
        # A trade that was made after the record date is in the new units already.
        if one.units_day <= split.record_date:
            unrounded[one.pk] *= split.ratio
            _restate(split, one)
    free = _free(split.isin, every)
    held = {code: (size - new[code]) * split.ratio + new[code] for code, size in free.items()}
    rounded = {code: int(size) for code, size in held.items()}
    cuts = _rounding_shortfalls(act, every, unrounded, held, rounded, held, lambda one: True)
    # An automatic repo gives back just what its opening leg has locked.
    never_locked = {one.request_id: cuts[one.pk] for one in every if one.locking > 0}
    for one in every:
        if units := never_locked.get(one.request_id, 0) if one.locking else cuts[one.pk]:
            _shorten(act, one, units)
    # The legs of a repo that has yet to open need pay nothing if both lose the same.
    opening = {(one.request_id, one.quantity) for one in every if one.origin == REPO_OPEN}
    closing = {(one.request_id, one.quantity) for one in every if one.origin == REPO_CLOSE}
    even = opening & closing
    for one in every:
        lost = unrounded[one.pk] - one.quantity
        if lost and (one.request_id, one.quantity) not in even:
            _pay_in_cash(act, split, one, lost)


def _unsettled(isin: str) -> list[Obligation]:
    unsettled = Obligation.objects.filter(
        isin=isin, status__in=UNSETTLED, delivers=Obligation.Delivers.SECURITIES
    )
    return [unit_of_work.identity_map(one) for one in unsettled.order_by("pk")]


def _free(isin: str, deliveries: Iterable[Obligation]) -> dict[str, int]:
    keys = list(dict.fromkeys((one.seller_account, isin) for one in deliveries))
    free = free_balances(keys)
    return {key[0]: free[key] for key in keys}


def convert_late_trades(act: Act, late: Sequence[Obligation]) -> None:
    """Trades that arrive late are in the units of their trade dates."""
    converted = defaultdict(list)
    for one in late:
        for split in splits_of(one.isin):
            if one.units_day <= split.record_date:
                unrounded = one.quantity * split.ratio
                _restate(split, one)
                _pay_in_cash(act, split, one, unrounded - one.quantity)
        if rounding_splits(one.isin, one.trade_date):
            converted[one.isin].append(one)
    for isin, trades in converted.items():
        _shorten_for_late_trades(act, isin, trades)


def _shorten_for_late_trades(act: Act, isin: str, late: Sequence[Obligation]) -> None:
    """Shorten deliveries as the split would have done, had these trades been there."""
    splits = rounding_splits(isin, min(one.trade_date for one in late))
    every, lost = _unsettled(isin), _lost_to_rounding(splits)
    free = _free(isin, every)
    held = {code: size + lost[code] for code, size in free.items()}
    unrounded = {one.pk: one.exact_quantity for one in every}
    touched = [code for one in late for code in (one.seller_account, one.buyer_account)]

    def may_cut(one: Obligation) -> bool:
        """A repo, an order or an instruction has a quantity of its own, which was fixed then."""
        is_plain = one.origin in MARKETS and not (one.request_id or one.buyer_earmark_id)
        return is_plain and one.trade_date <= splits[-1].record_date

    cuts = _rounding_shortfalls(act, every, unrounded, held, free, touched, may_cut)
    for one in every:
        if units := cuts[one.pk]:
            _shorten(act, one, units)
            claims.claim_for_rounding(act, one, Fraction(units))


def _lost_to_rounding(splits: Sequence[Split]) -> dict[str, Fraction]:
    """What each account would hold beyond its balance, in today's units."""
    lost: dict[str, Fraction] = defaultdict(Fraction)
    for split in splits:
        for code, size in holders_before(split.carried_out_at, split.isin).items():
            lost[code] += size * split.ratio % 1 * split.later_factor
    first = splits[0]
    settled = Obligation.settled_since(first.isin, first.record_date + DAY)
    for one in settled.exclude(quantity_remainder=""):
        units = one.exact_quantity - one.quantity * one.split_factor
        lost[one.buyer_account] += units
        lost[one.seller_account] -= units
    return lost


def cash_settle_shortfall(act: Act, split: Split, one: Obligation, units: int) -> None:
    """The seller is `units` short only because of rounding, so it pays cash for them instead."""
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
    text = msg(
        "The reorganisation's rounding leaves its seller short, so {reference} now delivers "
        "{quantity}.",
        reference=one.reference,
        quantity=one.quantity,
    )
    act.audit(one.subject, text)
    notify(act, {one.seller, one.buyer}, text, one.link)


def _pay_in_cash(act: Act, split: Split, one: Obligation, units: Fraction) -> None:
    # The fraction of what a repo has locked is its seller's, and funds nothing of the holder's.
    stream = FUNDING if one.locking else GROSS
    claims.raise_claim(
        act,
        one,
        unit_of_work.get(Request, split.pk),
        split.cash_minor(units, one.currency),
        stream=stream,
    )


def _rounding_shortfalls(
    act: Act,
    every: Sequence[Obligation],
    unrounded: Mapping[int, Fraction],
    held_unrounded: Mapping[str, Fraction],
    held: Mapping[str, int],
    accounts: Iterable[str],
    may_cut: Callable[[Obligation], bool],
) -> Counter[int]:
    """The shortfall that rounding alone causes in these accounts' deliveries, and in
    onward ones.
    """
    deliveries, receipts = defaultdict(list), defaultdict(list)
    for one in sorted(every, key=lambda one: (_due(act, one), one.pk)):
        # What is locked for a delivery, or will be on arrival, covers no other.
        if one.locking >= 0 and not one.seller_earmark_id:
            deliveries[one.seller_account].append(one)
        if one.locking <= 0 and not one.buyer_earmark_id:
            receipts[one.buyer_account].append(one)
    cuts: Counter[int] = Counter()
    # A cut can leave its buyer short in turn.
    unchecked = dict.fromkeys(accounts)
    while unchecked:
        account, _ = unchecked.popitem()
        exact, rounded = held_unrounded.get(account, Fraction(0)), held.get(account, 0)
        # Day by day, and on each day the receipts first.
        for one in sorted(receipts[account] + deliveries[account], key=lambda one: _due(act, one)):
            size = one.quantity - cuts[one.pk]
            if one.buyer_account == account:
                exact, rounded = exact + unrounded[one.pk], rounded + size
            elif unrounded[one.pk] <= exact:
                if size > rounded and may_cut(one):
                    cuts[one.pk] += size - rounded
                    unchecked[one.buyer_account] = None
                exact, rounded = exact - unrounded[one.pk], max(0, rounded - size)
    return cuts


def _due(act: Act, one: Obligation) -> date:
    return max(one.settlement_date or act.day, act.day)


def convert_offers(act: Act, split: Split) -> None:
    pending = GiveUpOffer.objects.filter(
        status=PENDING, obligation__isin=split.isin, obligation__units_date=split.record_date + DAY
    )
    offers = [unit_of_work.identity_map(one) for one in pending.order_by("pk")]
    prefetch_kinds(offers)
    request_conversion.convert_quantities(act, split, [*map(GiveUp.of_record, offers)])
    for one in offers:
        left = sum(
            part.quantity
            for part in trade_parts.all_parts(unit_of_work.get(Obligation, one.obligation_id))
        )
        if one.status == PENDING and 0 < left < one.quantity:  # The trade has been shortened.
            one.quantity = GiveUp.of_record(one).quantity = left
            one.workflow.save(act)


def convert_instructions(act: Act, split: Split) -> None:
    for request in request_conversion.open_requests(split.isin, Instruction):
        own: SettlementInstruction | None = request.record
        if own and own.obligation_id:
            quantity = max(1, unit_of_work.get(Obligation, own.obligation_id).quantity)
            if quantity != own.quantity:
                own.quantity = request.quantity = quantity
                request.add_note(act, request_conversion.split_note(split))
        elif day_of(request.stated_at) <= split.record_date:
            request_conversion.convert_quantities(act, split, [request])


def convert_offerings(act: Act, split: Split) -> None:
    for offering in request_conversion.open_requests(split.isin, Offering):
        if offering.at.date() <= split.record_date:
            offering.price = split.price(offering.price)
            offering.add_note(act, request_conversion.split_note(split))


def convert_waiting_loans(act: Act, split: Split) -> None:
    """Until a loan executes it is only a transfer order, and 6.3.2 exempts only what is on loan."""
    loans = request_conversion.open_requests(split.isin, Loan)
    request_conversion.convert_quantities(
        act, split, [one for one in loans if one.status != ON_LOAN]
    )
