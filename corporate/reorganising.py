"""A split, a reverse split or a bonus issue: every quantity of a product follows one ratio."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from django.db.models import Sum

from core import batch
from core.acts import Act
from core.database import execute
from core.money import MAX_PRICE, to_places
from core.phrases import say
from core.refusals import NotAllowed
from depository import open_records, pledges
from depository.models import Account, Entitlement, Pledge, Product, Quote, Request, Split
from depository.requests.kinds import LAPSED, Kind, load_all
from fails.models import MarketOrder
from fails.standing import Standing
from ledger.journal import Lock, Move, post
from ledger.mandates import mandated
from ledger.models import BANK, REGISTRY, LockChange, Position
from repo import legs
from repo.markets import NETTING
from repo.models import OPEN, Order, Repo
from settlement import obligations
from settlement.models import PENDING, SETTLED, GiveUpOffer

# What they are called on a request, or on its contract.
QUANTITIES = ("quantity", "locked", "asked", "outstanding", "units")
PRICES = ("price", "opening_price", "closing_price")
SMALLEST_PRICE = Decimal("0.000001")
SCALE_OBLIGATIONS = f"""
    UPDATE settlement_obligation
    SET units_date = %s, quantity = div(quantity * ratio.new, ratio.old),
        price = least({MAX_PRICE}, price * ratio.old / ratio.new)
    FROM (VALUES (%s::numeric, %s::numeric)) AS ratio (new, old)
    WHERE status IN ('pending', 'escalated') AND isin = %s
"""


@dataclass(frozen=True)
class Ratio:
    new: int
    old: int

    def quantity(self, size: int) -> int:
        return size * self.new // self.old

    def fraction(self, size: int) -> Fraction:
        return Fraction(size * self.new % self.old, self.old)

    def price(self, price: Decimal) -> Decimal:
        scaled = to_places(Fraction(price) * self.old / self.new, 6)
        return min(max(scaled, SMALLEST_PRICE), Decimal(MAX_PRICE))


class Share(NamedTuple):
    account: str
    participant: str
    before: int
    after: int
    cash_minor: int


def shares(isin: str, ratio: Ratio, cash_per_unit: Decimal | None) -> Iterator[Share]:
    """Each holder's, on today's holdings."""
    held = dict(Position.objects.filter(asset=isin, balance__gt=0).values_list("holder", "balance"))
    owners = Account.objects.filter(pk__any=list(held)).order_by("pk")
    for account, participant in owners.values_list("pk", "participant"):
        size = held[account]
        cash_minor = int(ratio.fraction(size) * Fraction(cash_per_unit or 0) * 100)
        yield Share(account, participant, size, ratio.quantity(size), cash_minor)


def carry_out(
    act: Act, paper: Kind, product: Product, ratio: Ratio, cash_per_unit: Decimal | None
) -> None:
    _require_no_half_filled_order(product.isin)
    requests = _open_requests(product.isin)
    for request in requests:
        if request.request.is_open and _comes_to_nothing(request, ratio):
            if isinstance(pledge := request.contract, Pledge) and pledge.locked:
                pledges.discharge(act, pledge, pledge.locked)
            elif isinstance(repo := request.contract, Repo) and repo.status == OPEN:
                obligations.amend(legs.closing(repo), locking=0)  # The money is still owed.
            else:
                request.abandon(act, LAPSED, say("The reorganisation leaves less than one unit."))
    _post(act, paper, product, ratio, list(shares(product.isin, ratio, cash_per_unit)))
    note = say(
        "Its quantities are now {new} for every {old}, and its prices follow.",
        new=ratio.new,
        old=ratio.old,
    )
    for request in _open_requests(product.isin):
        if _scale(request, ratio):
            request.tell(act, note)
    quote = product.quote_at(act.as_of)
    split = Split.objects.create(
        request=paper.request,
        isin=product.isin,
        record_date=vars(paper)["record_date"],
        new_units=ratio.new,
        old_units=ratio.old,
        cash_per_unit=cash_per_unit,
        carried_out_at=act.as_of,
    )
    execute(SCALE_OBLIGATIONS, act.day, ratio.new, ratio.old, product.isin)
    for order in MarketOrder.objects.filter(is_open=True, replacement__isin=product.isin):
        order.to_buy = Standing(order).to_buy
        order.save()
    open_records.after(act, "split", split)
    if quote:
        prices = {name: getattr(quote, name) for name in ("bid", "ask", "last")}
        scaled = {name: price and ratio.price(price) for name, price in prices.items()}
        Quote.objects.create(product=product, at=act.as_of, **scaled)


def _require_no_half_filled_order(isin: str) -> None:
    """What has settled stays in the old units, so such an order would no longer add up."""
    for order in MarketOrder.objects.filter(is_open=True, replacement__isin=isin):
        standing = Standing(order)
        if any(
            one.status == SETTLED
            for one in (standing.replacement, *(t.obligation for t in standing.trades))
        ):
            raise NotAllowed(
                "The broker's order for {reference} has settled in part. Let it end first.",
                reference=order.fail.obligation,
            )


def _open_requests(isin: str) -> list[Kind]:
    offers = GiveUpOffer.objects.filter(status=PENDING, obligation__isin=isin).values("pk")
    rows = Request.objects.filter(is_open=True, data__isin=isin) | Request.objects.filter(
        pk__in=offers
    )
    return load_all(rows.order_by("pk"))


def _comes_to_nothing(request: Kind, ratio: Ratio) -> bool:
    sizes = (getattr(request.contract, name, None) for name in ("locked", "outstanding", "units"))
    size = next(filter(None, sizes), None) or vars(request).get("quantity")
    return bool(size) and not ratio.quantity(size or 0)


def _scale(request: Kind, ratio: Ratio) -> bool:
    """Whether it has anything to scale."""
    contract, names = request.contract, list(QUANTITIES)
    if isinstance(contract, Order):
        names += ["size", "unfilled"] * (contract.market == NETTING) + ["needs"] * contract.borrows
    changed = False
    for values in (vars(request), vars(contract) if contract else {}):
        for name in (*names, *PRICES):
            if size := values.get(name):
                values[name] = ratio.price(size) if name in PRICES else max(1, ratio.quantity(size))
                changed = True
    return changed


def _post(act: Act, paper: Kind, product: Product, ratio: Ratio, found: list[Share]) -> None:
    isin, moves = product.isin, []
    for one in found:
        ends = (REGISTRY, one.account) if one.after > one.before else (one.account, REGISTRY)
        moves.append(Move(*ends, isin, abs(one.after - one.before)))
        moves.append(Move(BANK, one.participant, product.currency, one.cash_minor, one.account))
    locked = LockChange.objects.filter(asset=isin).values_list("holder", "reason")
    locks = [
        Lock(holder, isin, ratio.quantity(int(size)) - int(size), reason)
        for holder, reason, size in locked.annotate(Sum("change")).order_by("holder", "reason")
    ]
    debited = {(move.source, move.asset) for move in moves} | {(one.holder, isin) for one in locks}
    with mandated(act, *debited):
        post(act, "reorganisation", paper.reference, moves, locks)
    batch.copy(
        Entitlement,
        ("distribution_id", "account_id", "quantity", "amount_minor"),
        ((paper.request.pk, one.account, one.after, one.cash_minor) for one in found),
    )
