"""Clears futures: daily variation margin and final settlement (KASE futures specification, clauses
10 to 16).
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from decimal import Decimal

from django.db.models import Exists, OuterRef, Q, QuerySet, Sum
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Link
from core.messages import msg
from core.money import KZT, Money
from depository.jobs import Job, SingleStepJob
from depository.notifications.notices import alert_staff, notify
from futures import arrears, prices, specification
from futures.models import Margin, Series, SettlementPrice, Trade

# For each participant, its contracts (long is positive) by the price that they are marked from.
Lots = Mapping[str, Mapping[Decimal, int]]
MARGINS = Link("", "list", "margin")


def positions(series: Series, **only: object) -> Counter[str]:
    """Contracts by participant. Opposite trades offset (clause 16)."""
    held: Counter[str] = Counter()
    for side, sign in (("buyer", 1), ("seller", -1)):
        for party, size in series.trades.filter(**only).values_list(side).annotate(Sum("quantity")):
            held[party] += sign * size
    return held


def _uncleared(act: Act) -> QuerySet[Series]:
    """Series still to clear.

    Those cleared today or on a later day are skipped, so a rerun is harmless.
    """
    live = Series.objects.filter(expired=False).exclude(cleared_on__gte=act.day)
    has_business = Exists(Trade.objects.filter(series=OuterRef("pk")))
    is_priced = Exists(SettlementPrice.objects.filter(series=OuterRef("pk"), day=act.day))
    return live.filter(has_business | is_priced | Q(execution_day__lte=act.day)).order_by("pk")


def _clear(act: Act, series: Series) -> None:
    fresh = series.trades.filter(cleared_on=None)
    if act.exception_raised_at:
        fresh = fresh.filter(at__lt=act.exception_raised_at)
    lots = _lots(series, fresh)
    found = prices.closing_price(act, series)
    if lots and not found:
        day = min(act.day, series.execution_day)
        text = msg(
            "{series} has no settlement price for {day}, so its clearing is postponed.",
            series=series,
            day=day,
        )
        alert_staff(act, text, series.link)
        return
    # Past its execution day, a series that is already marked to its final price only ends.
    is_marked = act.day > series.execution_day and not fresh.exists()
    if found and not (is_marked and found.price == series.cleared_price):
        _mark_to_market(act, series, lots, found.price)
        fresh.update(cleared_on=act.day)
        series.cleared_on, series.cleared_price = act.day, found.price
    series.expired = act.day >= prices.open_until(act, series)
    series.save()


def correct_price(act: Act, series: Series, price: Decimal) -> None:
    """Replace the last cleared price, and pay the difference on the positions then open."""
    _mark_to_market(act, series, _carried_lots(series), price)
    series.cleared_price = price
    series.save()
    _settle_margin(act)


def _carried_lots(series: Series) -> dict[str, Counter[Decimal]]:
    lots: dict[str, Counter[Decimal]] = defaultdict(Counter)
    for party, size in positions(series, cleared_on__isnull=False).items():
        if size and series.cleared_price is not None:
            lots[party][series.cleared_price] = size
    return lots


def _lots(series: Series, fresh: QuerySet[Trade]) -> Lots:
    lots = _carried_lots(series)
    terms = fresh.order_by("pk").values_list("buyer", "seller", "price", "quantity")
    for buyer, seller, price, quantity in terms:
        lots[buyer][price] += quantity
        lots[seller][price] -= quantity
    return lots


def _mark_to_market(act: Act, series: Series, lots: Lots, price: Decimal) -> None:
    contract, margins = series.contract, []
    for party, sizes in sorted(lots.items()):
        each = {
            base: specification.margin_minor(price, base, contract.tick, contract.tick_value)
            for base in sizes
        }
        margins.append(
            Margin(
                day=act.day,
                participant_id=party,
                series=series,
                position=sum(sizes.values()),
                price=price,
                amount_minor=sum(size * each[base] for base, size in sizes.items()),
                working=[
                    [size, f"{base.normalize():f}", each[base]] for base, size in sizes.items()
                ],
            )
        )
    Margin.objects.bulk_create(margins)
    arrears.add({margin.participant_id: -margin.amount_minor for margin in margins})


def _settle_margin(act: Act) -> None:
    today = Margin.objects.filter(day=act.day).values_list("participant")
    net = {
        party: int(total)
        for party, total in today.annotate(Sum("amount_minor")).order_by("participant")
    }
    if not net:
        return
    arrears.collect(act)
    for party, amount in net.items():
        notify(
            act,
            [party],
            msg("Your variation margin today is {money}.", money=Money(amount, KZT)),
            MARGINS,
        )
    for party, owes_minor in arrears.unpaid().items():
        if owes_minor < 0:
            continue
        text = msg(
            "{participant} owes {money} of variation margin. It is collected after each cycle.",
            participant=party,
            money=Money(owes_minor, KZT),
        )
        notify(act, [party], text, MARGINS)
        alert_staff(act, text, Link("", "futures"))


clear = Job("clear_series", _("Clearing a series"), _uncleared, _clear)
settle_margin = SingleStepJob("settle_margin", _("Collecting variation margin"), _settle_margin)
collect = SingleStepJob("collect_arrears", _("Collecting variation margin"), arrears.collect)


def has_positions(participant: str) -> bool:
    traded = Trade.objects.filter(
        Q(buyer=participant) | Q(seller=participant), series__expired=False
    )
    return traded.filter(cleared_on=None).exists() or any(
        positions(one)[participant] for one in Series.objects.filter(pk__in=traded.values("series"))
    )
