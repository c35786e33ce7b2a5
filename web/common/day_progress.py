"""What has settled today, and what is due by today and has not, for both home pages."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from django.db.models import Count, F, Q, QuerySet, Sum
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Link, Progress, Tile
from core.messages import msg
from core.money import KZT, Money, round_half_up
from depository.models import Rate
from settlement.models import SETTLED, UNSETTLED, Obligation, Total


def settlement_today(act: Act) -> tuple[Progress, list[Tile]]:
    """A bar by value, in tenge at today's rates, and tiles that open the obligations.

    A currency that has no rate yet is shown as itself.
    """
    rates, counts = Rate.all_at(act.as_of), Counter[bool]()
    values = {True: Counter[str](), False: Counter[str]()}
    for status, currency, count, value in _totals(act):
        counts[status == SETTLED] += count
        if currency in rates:
            currency, value = KZT, round_half_up(value * rates[currency], KZT)
        values[status == SETTLED][currency] += int(value)
    whole = values[True] + values[False]
    settled, unsettled = _sums(values[True]), _sums(values[False])
    note = msg("{part} of {whole}", part=settled, whole=_sums(whole))
    progress = Progress(
        _("Settled today, by value"),
        values[True].total(),
        whole.total(),
        note if counts else _("Nothing is due today."),
    )
    today = {"settled_on": str(act.day)}
    return progress, [
        Tile(
            _("Obligations settled today"),
            Link(counts[True], "list", "obligations", today),
            settled,
        ),
        Tile(
            _("Obligations still to settle"),
            Link(counts[False], "list", "unsettled", {"due": "True"}),
            unsettled,
        ),
    ]


def _sums(values: Counter[str]) -> list[Money]:
    return [Money(minor, currency) for currency, minor in sorted(values.items())] or [Money(0, KZT)]


def _totals(act: Act) -> Iterable[tuple[Any, ...]]:
    settled = Q(settled_on=act.day, status=SETTLED)
    due = Q(settlement_date__lte=act.day, status__in=UNSETTLED)
    if not act.actor.is_staff:
        # `Total` counts for the payer alone. The days of settling let the query use an index.
        return _added_up(Obligation.seen_by(act.actor).filter(settled | (due & Q(settled_on=None))))
    # The market may have a million, which `Total` has added up by the day on which they are due.
    on_time = Q(settlement_date=act.day, status=SETTLED)
    groups = Total.objects.filter(on_time | due).values_list("status", "currency")
    late = Obligation.objects.filter(settled, settled_on__gt=F("settlement_date"))
    totals = groups.annotate(Sum("count"), Sum("value_minor"))
    return [*(row for row in totals if row[2]), *_added_up(late)]


def _added_up(rows: QuerySet[Obligation]) -> Iterable[tuple[Any, ...]]:
    return rows.values_list("status", "currency").annotate(Count("pk"), Sum("amount_minor"))
