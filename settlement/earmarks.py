"""Earmarks: cash and securities locked for one purpose, such as a buy-in or a day's settlement.

The ledger has them locked, so nothing else can take them. To the obligations that name an earmark,
it is a position of its own. An advance for a settlement date is named by no obligation: it adds to
its holder's cash for whatever that date's cycles take.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date

from django.db.models import Case, CharField, F, Q, QuerySet, Sum, Value, When
from django.db.models.functions import Concat

from billing import debts
from core import unit_of_work
from core.acts import Act
from ledger.balances import PositionKey, free, free_balances
from ledger.book_types import is_cash
from ledger.journal import Lock, post
from ledger.mandates import debit_mandate
from settlement.models import GROSS, PENDING, Earmark, Obligation

# Separates the holder from the earmark's number in a position's name. No code can contain it.
SEPARATOR = "\t"
HAS_EARMARK = ~Q(earmark=None, seller_earmark=None, buyer_earmark=None)


def has_earmark(one: Obligation) -> bool:
    return bool(one.earmark_id or one.seller_earmark_id or one.buyer_earmark_id)


def cash_holders(one: Obligation) -> tuple[str, str]:
    """The names of the positions that the obligation's cash leaves and reaches."""
    if not one.earmark_id:
        return one.payer, one.payee
    named = {unit_of_work.get(Earmark, one.earmark_id).holder: one.earmark_id}
    # A trade between two brokers' orders names the payer's earmark. The proceeds go to the earmark
    # that held the securities.
    into = (one.payee == one.seller and one.seller_earmark_id) or named.get(one.payee)
    return _marked(one.payer, named.get(one.payer)), _marked(one.payee, into)


def securities_holders(one: Obligation) -> tuple[str, str]:
    return (
        _marked(one.seller_account, one.seller_earmark_id),
        _marked(one.buyer_account, one.buyer_earmark_id),
    )


def with_holders(rows: QuerySet[Obligation]) -> QuerySet[Obligation]:
    """Annotate the position names in SQL: `paid_from`, `paid_into`, `delivered_from`,
    `delivered_into`.
    """

    def holder(column: str, **is_marked_by: Q) -> Case:
        marked = (
            When(
                condition, then=Concat(column, Value(SEPARATOR), earmark, output_field=CharField())
            )
            for earmark, condition in is_marked_by.items()
        )
        return Case(*marked, default=F(column))

    is_for_two = Q(earmark__isnull=False, seller_earmark__isnull=False, payee=F("seller"))
    return rows.annotate(
        paid_from=holder("payer", earmark=Q(earmark__holder=F("payer"))),
        paid_into=holder("payee", seller_earmark=is_for_two, earmark=Q(earmark__holder=F("payee"))),
        delivered_from=holder("seller_account", seller_earmark=~Q(seller_earmark=None)),
        delivered_into=holder("buyer_account", buyer_earmark=~Q(buyer_earmark=None)),
    )


def book_of(holder: str) -> str:
    return holder.partition(SEPARATOR)[0]


def _marked(holder: str, number: int | None) -> str:
    return f"{holder}{SEPARATOR}{number}" if number else holder


def _number_in(holder: str) -> int:
    return int(holder.partition(SEPARATOR)[2] or 0)


def balances(keys: Collection[PositionKey]) -> Counter[PositionKey]:
    """Free balances, or the earmarked amount for a position that is an earmark."""
    found = free_balances(keys)
    for holder, asset in keys:
        if SEPARATOR in holder:
            found[holder, asset] = _size(unit_of_work.get(Earmark, _number_in(holder)), asset)
    return found


def deduct_from_needs(needs_by_day: Mapping[date, Counter[PositionKey]], among: Q) -> None:
    """Deduct from these net needs what is paid into an earmark, and what an earmark can pay."""
    due = among & Q(status=PENDING, settlement_date__lte=max(needs_by_day))
    named = list(Obligation.objects.filter(due, earmark__isnull=False).select_related("earmark"))
    for day, needs in needs_by_day.items():
        outflows = Counter[Earmark]()
        for one in named:
            if one.earmark and (one.settlement_date or day) <= day:
                sign = 1 if one.payer == one.earmark.holder else -1
                outflows[one.earmark] += sign * one.amount_minor
                if sign > 0 and one.seller_earmark and one.payee == one.seller:
                    outflows[one.seller_earmark] -= one.amount_minor
        for earmark, outflow in outflows.items():
            if (key := (earmark.holder, earmark.currency)) in needs:
                needs[key] -= min(outflow, earmark.amount_minor)
        for advance, size in _drawn(due & Q(settlement_date__lte=day), day).items():
            if size and (key := (advance.holder, advance.currency)) in needs:
                needs[key] -= size


def pending_obligations() -> QuerySet[Obligation]:
    return Obligation.objects.filter(earmark__isnull=False, status=PENDING)


def returnable_minor(holder: str, currency: str) -> int:
    """The fund's cash in the holder's earmarks, less what the holder's obligations
    will take of it.
    """
    own = Earmark.objects.filter(holder=holder, currency=currency, amount_minor__gt=0)
    advanced = [one for one in own if one.settlement_date]
    unspent = sum(max(0, one.amount_minor - still_to_pay_minor(one)) for one in advanced)
    # An order's earmark may also hold what its broker has added for a fill.
    for_orders = sum(one.amount_minor for one in own if not one.settlement_date)
    owed = for_orders and debts.owed_minor(holder, currency, [debts.BUY_IN_ADVANCE])
    return unspent + min(for_orders, owed)


def still_to_pay_minor(advance: Earmark) -> int:
    to_pay = payable_from(advance).filter(status=PENDING)
    return int(to_pay.aggregate(total=Sum("amount_minor", default=0))["total"])


def advances(day: date) -> list[Earmark]:
    """Unspent advances whose obligations have come due, earliest first."""
    unspent = Earmark.objects.filter(amount_minor__gt=0, settlement_date__isnull=False)
    every = unit_of_work.get_or_compute(
        Earmark, "advances", lambda: list(unspent.order_by("settlement_date", "pk"))
    )
    return [one for one in every if _has_come(one, day)]


def _has_come(advance: Earmark, day: date) -> bool:
    """The calendar may have brought the obligations of the advance's date forward."""
    moved = obligations_for_date(advance).filter(first_due_date=advance.settlement_date)
    return (advance.settlement_date or day) <= day or moved.filter(
        settlement_date__lte=day
    ).exists()


def obligations_for_date(advance: Earmark) -> QuerySet[Obligation]:
    """Net obligations and currency legs of the advance's date, even if the calendar
    has moved them.
    """
    day, holder = advance.settlement_date, advance.holder
    return Obligation.objects.filter(
        Q(settlement_date__lte=day) | Q(first_due_date__lte=day),
        payer=holder,
        currency=advance.currency,
    ).exclude(stream=GROSS)


def payable_from(advance: Earmark) -> QuerySet[Obligation]:
    """What an advance pays directly.

    It reaches an order's fill only through that order's earmark.
    """
    holder = advance.holder
    return obligations_for_date(advance).exclude(Q(payee=holder) | Q(earmark__holder=holder))


def funding_advance(paid: Obligation) -> Earmark | None:
    """The advance that may have paid for this obligation, spent or not."""
    own = Earmark.objects.filter(
        holder=paid.payer, currency=paid.currency, settlement_date__isnull=False
    )
    due = min(paid.priced_for or date.max, paid.settlement_date or date.max)
    return own.filter(settlement_date__gte=due).order_by("settlement_date", "pk").first()


def drawn_by(obligations: Collection[int], day: date) -> dict[Earmark, int]:
    """What these obligations would take from each advance, which pays before its
    holder's own cash.
    """
    return _drawn(Q(pk__any=list(obligations)), day) if obligations else {}


def _drawn(obligations: Q, day: date) -> dict[Earmark, int]:
    drawn, taken = {}, Counter[PositionKey]()
    for advance in advances(day):
        payable = payable_from(advance).filter(obligations)
        total = Obligation.total_minor(payable)
        key = advance.holder, advance.currency
        drawn[advance] = min(advance.amount_minor, total - taken[key])
        taken[key] += drawn[advance]
    return drawn


def advanced_for(obligations: Collection[int], day: date) -> Counter[PositionKey]:
    found = Counter[PositionKey]()
    for advance, size in drawn_by(obligations, day).items():
        found[advance.holder, advance.currency] += size
    return found


def set_locked(act: Act, one: Earmark, amount_minor: int, quantity: int = 0) -> None:
    """Set the earmark to these amounts, as far as its holder has the cash and the securities."""
    one.refresh_from_db()
    wanted = {(one.holder, one.currency): amount_minor, (one.account, one.isin): quantity}
    locks = [
        _change(one, asset, min(size - _size(one, asset), max(0, free(holder, asset))))
        for (holder, asset), size in wanted.items()
        if size != _size(one, asset)
    ]
    _post(act, locks)


def locks_for(act: Act, settling: Sequence[Obligation]) -> list[Lock]:
    """The earmark changes from settling these obligations.

    The caller posts them with the settlement.
    """
    netted = [one.pk for one in settling if one.stream != GROSS]
    return [_change(*change) for change in _changes(act, settling, netted)]


def release_for(act: Act, settling: Collection[int]) -> None:
    """Unlock earmarks just before a cycle posts.

    What the cycle brings into one is locked afterwards.
    """
    named = Obligation.objects.filter(HAS_EARMARK, pk__any=list(settling)).order_by("pk")
    changes = _changes(act, named, settling)
    _post(act, [_change(one, asset, size) for one, asset, size in changes if size < 0])


def _changes(
    act: Act, settling: Iterable[Obligation], netted: Collection[int]
) -> list[tuple[Earmark, str, int]]:
    changes = Counter[tuple[int, str]]()
    for advance, size in drawn_by(netted, act.day).items():
        changes[advance.pk, advance.currency] -= size
    for one in filter(has_earmark, settling):
        for (source, target), asset, size in (
            (securities_holders(one), one.isin, one.quantity),
            (cash_holders(one), one.currency, one.amount_minor),
        ):
            changes[_number_in(source), asset] -= size
            changes[_number_in(target), asset] += size
    return [
        (unit_of_work.get(Earmark, number), asset, size)
        for (number, asset), size in sorted(changes.items())
        if number and size
    ]


def _size(one: Earmark, asset: str) -> int:
    return one.amount_minor if is_cash(asset) else one.quantity


def _change(one: Earmark, asset: str, change: int) -> Lock:
    column = "amount_minor" if is_cash(asset) else "quantity"
    if change:
        setattr(one, column, getattr(one, column) + change)
        one.save(update_fields=[column])
    return Lock(one.holder if is_cash(asset) else one.account, asset, change, f"earmark:{one.pk}")


def _post(act: Act, locks: Sequence[Lock]) -> None:
    with debit_mandate(act, *((lock.holder, lock.asset) for lock in locks)):
        post(act, "earmark", "", locks=locks)
