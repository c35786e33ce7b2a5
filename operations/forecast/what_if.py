"""What-if scenarios for the next settlement day: a participant pays nothing, or a credit arrives.

Nothing is written to the books.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.database import snapshot
from core.documents import Block, Figures, Named, Note, Table
from core.messages import Translatable, msg
from core.money import KZT, Money, round_half_up
from depository.models import Rate
from fails import advances, guarantee
from fails.models import Fail
from fails.recommendations import estimated_cost
from ledger.balances import PositionKey
from ledger.book_types import is_cash
from operations.forecast.forecasts import assess_day
from operations.forecast.projection import Projection, forecast_days
from settlement.models import NET_STREAMS, Obligation

# Lower than the forecast's limit, because a user is waiting for the page.
FULL_EFFORT_UP_TO = 1000


# Turns a position's free balance into the one that is supposed.
Scenario = Callable[[Act, PositionKey, int], int]


def pays_nothing(participant: str) -> Scenario:
    return lambda _act, key, size: 0 if key[0] == participant and is_cash(key[1]) else size


def credit_arrives(participant: str, money: Money) -> Scenario:
    def with_credit(act: Act, key: PositionKey, size: int) -> int:
        if key != (participant, money.currency):
            return size
        shares = advances.credit_shares(forecast_days(act)[0], participant=participant)
        return size + advances.cover_from(shares.get(key, ()), money.minor)

    return with_credit


def compare(act: Act, suppose: Scenario) -> list[Block]:
    with snapshot():
        actual = Projection(act, FULL_EFFORT_UP_TO)
        supposed = Projection(act, FULL_EFFORT_UP_TO, partial(suppose, act))
        before, draw_before = _first_day(act, actual)
        after, draw_after = _first_day(act, supposed)
    stopped = [one for pk, one in after.items() if pk not in before]
    started = [one for pk, one in before.items() if pk not in after]
    rates = Rate.all_at(act.as_of)
    counts, values = Counter[str](), Counter[str]()
    for one in stopped:
        for party in {one.seller, one.buyer}:
            counts[party] += 1
            values[party] += round_half_up(one.amount_minor * rates.get(one.currency, 1), KZT)
    figures = [
        (_("Would stop settling"), len(stopped)),
        (_("Would start settling"), len(started)),
        (_("Guarantee draw, as things stand"), draw_before),
        (_("Guarantee draw, in this scenario"), draw_after),
    ]
    note = msg(
        "For the next settlement day. The draw is what buy-ins and close-outs would cost, within "
        "the caps, if no shortfall were covered. {available} is available.",
        available=Money(guarantee.available_minor(act.day), KZT),
    )
    hit = [(party, counts[party], Money(value, KZT)) for party, value in values.most_common()]
    return [
        Figures(figures),
        Note(note),
        Table(
            _("Participants affected"),
            [_("Participant"), _("Obligations"), _("Amount")],
            hit,
            _("Nobody."),
        ),
        _listed(_("Would stop settling"), stopped),
        _listed(_("Would start settling"), started),
    ]


def _first_day(act: Act, run: Projection) -> tuple[dict[int, Obligation], Money]:
    day = next(run.days())
    unsettled = {one.pk: one for one in day.unsettled}
    rates, costs = Rate.all_at(act.as_of), Counter[str]()
    for pk, risks in assess_day(act, run, day).risks.items():
        if risks[0].is_own_fault and unsettled[pk].stream in NET_STREAMS:
            cost = estimated_cost(act, Fail(obligation=unsettled[pk], side=risks[0].side))
            costs[risks[0].party] += round_half_up(cost.minor * rates.get(cost.currency, 1), KZT)
    year_left = guarantee.ANNUAL_CAP.on(act.day) - sum(
        guarantee.unrecovered_by_event(act.day.year).values()
    )
    wanted = sum(min(cost, guarantee.available_minor(act.day)) for cost in costs.values())
    return unsettled, Money(max(0, int(min(wanted, year_left))), KZT)


def _listed(title: Translatable, obligations: list[Obligation]) -> Table:
    rows = [
        (
            one.link,
            Named.of("participant", one.seller),
            Named.of("participant", one.buyer),
            Named.of("product", one.isin),
            one.money,
        )
        for one in obligations
    ]
    return Table(
        title,
        [_("Obligation"), _("Seller or payee"), _("Buyer or payer"), _("Security"), _("Amount")],
        rows,
        _("None."),
    )
