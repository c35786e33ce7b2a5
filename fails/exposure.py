"""Values a participant's unsettled obligations as the compensation they could cost the fund."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from django.db.models import Q, QuerySet

from core.actors import CSD
from core.acts import Act
from core.money import Exact, Money
from depository.models import Product
from depository.pending_splits import splits_in_prices
from fails import formulas, valuation
from fails.models import ESCALATED, KNOCK_ON, OPEN, Fail
from settlement.models import (
    BROKER,
    EXCHANGE,
    NET_STREAMS,
    REPLACEMENT,
    REPO_CLOSE,
    UNSETTLED,
    Obligation,
)

GUARANTEED_ORIGINS = (EXCHANGE, REPLACEMENT, BROKER, REPO_CLOSE)


class CounterpartyExposure(NamedTuple):
    """One counterparty's obligations in one currency."""

    party: str
    currency: str
    obligations: int
    value_minor: int
    # At today's fair prices: with no adjustment, and with the largest.
    compensation_minor: int
    most_minor: int


def unsettled_obligations(participant: str) -> QuerySet[Obligation]:
    own = Q(seller=participant) | Q(buyer=participant) | Q(payer=participant) | Q(payee=participant)
    return Obligation.objects.filter(own, status__in=UNSETTLED)


def own_fails(participant: str) -> QuerySet[Fail]:
    own = Fail.objects.filter(participant=participant, status__in=(OPEN, ESCALATED))
    return own.exclude(cause=KNOCK_ON)


class Exposure:
    """Each obligation is valued as a decision would value it."""

    def __init__(self, act: Act, participant: str) -> None:
        self.participant, self._spread = participant, valuation.SPREAD.on(act.day)
        own = unsettled_obligations(participant).filter(
            Q(seller=participant) ^ Q(buyer=participant)
        )
        guaranteed = own.filter(stream__in=NET_STREAMS, origin__in=GUARANTEED_ORIGINS)
        self._products = Product.objects.filter(pk__in=guaranteed.values("isin")).in_bulk()
        self._prices = {isin: valuation.market_price(act, isin) for isin in self._products}
        self._splitting = set(filter(splits_in_prices, self._products))
        self.unpriced = sorted(isin for isin, price in self._prices.items() if price is None)

        failed = set(own_fails(participant).values_list("obligation", flat=True))
        largest = valuation.MAX_ADJUSTMENT.on(act.day)
        stakes = {
            one.pk: CounterpartyExposure(
                one.buyer if one.seller == participant else one.seller,
                one.currency,
                1,
                one.amount_minor,
                self._compensation_minor(one, 0),
                self._compensation_minor(one, largest),
            )
            for one in own.iterator()
        }
        self.everything = _summed(stakes.values())
        self.failed = _summed(stake for number, stake in stakes.items() if number in failed)

    def _compensation_minor(self, one: Obligation, adjustment: Exact) -> int:
        """What has no price counts as nothing."""
        if one.stream not in NET_STREAMS or one.origin not in GUARANTEED_ORIGINS:
            return 0
        sells = one.seller == self.participant
        if valuation.is_money_only(one):
            return valuation.unpaid_minor(one) if sells == one.seller_pays else 0
        if not (market := self._prices.get(one.isin)):
            return 0
        if one.isin in self._splitting:
            market = market.in_units_of(one)
        fair = formulas.adjusted_price(market.price, adjustment, seller_failed=sells)
        agreed = valuation.agreed_price(one, self._products[one.isin], market.quoted_at)
        return agreed.compensation_minor(
            one.exact_quantity, fair, self._spread, seller_failed=sells
        )


def _summed(stakes: Iterable[CounterpartyExposure]) -> list[CounterpartyExposure]:
    alike = defaultdict(list)
    for one in stakes:
        alike[one.party, one.currency].append(one[2:])
    return [
        CounterpartyExposure(*key, *map(sum, zip(*rows, strict=True)))
        for key, rows in sorted(alike.items())
    ]


def fund_payouts(stakes: Iterable[CounterpartyExposure], *, at_most: bool = False) -> list[Money]:
    return [
        Money(one.most_minor if at_most else one.compensation_minor, one.currency)
        for one in stakes
        if one.party != CSD
    ]
