"""What a participant's unsettled obligations put at risk, summed by the database."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

from django.db.models import (
    Case,
    Count,
    DecimalField,
    F,
    Func,
    JSONField,
    Q,
    QuerySet,
    Sum,
    Value,
    When,
)
from django.db.models.functions import Cast, Greatest, Round

from core.actors import CSD
from core.acts import Act
from core.money import Money
from fails import compensation, formulas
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

GUARANTEED = Q(stream__in=NET_STREAMS, origin__in=(EXCHANGE, REPLACEMENT, BROKER, REPO_CLOSE))
EXACT: "DecimalField[Any, Any]" = DecimalField(max_digits=60, decimal_places=20)


class Stake(NamedTuple):
    """One counterparty's obligations in one currency."""

    party: str
    currency: str
    obligations: int
    value_minor: int
    # At today's fair prices: with no adjustment, and with the largest.
    compensation_minor: int
    most_minor: int


def unsettled(participant: str) -> QuerySet[Obligation]:
    own = Q(seller=participant) | Q(buyer=participant) | Q(payer=participant) | Q(payee=participant)
    return Obligation.objects.filter(own, status__in=UNSETTLED)


def at_fault(participant: str) -> QuerySet[Fail]:
    own = Fail.objects.filter(participant=participant, status__in=(OPEN, ESCALATED))
    return own.exclude(cause=KNOCK_ON)


class Exposure:
    def __init__(self, act: Act, participant: str) -> None:
        self.act, self.participant = act, participant
        own = unsettled(participant).filter(Q(seller=participant) ^ Q(buyer=participant))
        isins = own.filter(GUARANTEED).exclude(isin="").values_list("isin", flat=True).distinct()
        self.prices = {isin: compensation.market_price(act, isin) for isin in isins}
        self.unpriced = sorted(isin for isin, price in self.prices.items() if price is None)
        self.everything = self._stakes(own)
        self.failed = self._stakes(own.filter(pk__in=at_fault(participant).values("obligation")))

    def _stakes(self, obligations: QuerySet[Obligation]) -> list[Stake]:
        other = Case(When(seller=self.participant, then="buyer"), default="seller")
        largest = compensation.MAX_ADJUSTMENT.on(self.act.day)
        rows = obligations.values_list(other, "currency").annotate(
            count=Count("pk"),
            value=Sum("amount_minor"),
            least=self._compensation(Decimal(0)),
            most=self._compensation(largest),
        )
        return sorted(Stake(row[0], row[1], *map(int, row[2:])) for row in rows)

    def _compensation(self, adjustment: Decimal) -> Sum:
        """The formulas of Attachment 2, 4.5.3. What has no price counts as nothing."""
        spread = compensation.SPREAD.on(self.act.day)

        def worth(*, seller_failed: bool) -> Any:
            per_unit = {"": "0"}  # A payment alone.
            for isin, price in self.prices.items():
                if price is not None:
                    fair = formulas.adjusted(price, adjustment, seller_failed=seller_failed)
                    per_unit[isin] = str(
                        100 * formulas.adjusted(fair, spread, seller_failed=seller_failed)
                    )
            found = Func(
                Value(per_unit, JSONField()), F("isin"), function="jsonb_extract_path_text"
            )
            return Cast(found, EXACT) * F("quantity")

        loss = Case(
            When(seller=self.participant, then=worth(seller_failed=True) - F("amount_minor")),
            default=F("amount_minor") - worth(seller_failed=False),
            output_field=EXACT,
        )
        each = Greatest(Round(loss), Decimal(0), output_field=EXACT)
        return Sum(each, filter=GUARANTEED, default=Decimal(0))


def from_the_fund(stakes: Iterable[Stake], *, at_most: bool = False) -> list[Money]:
    return [
        Money(one.most_minor if at_most else one.compensation_minor, one.currency)
        for one in stakes
        if one.party != CSD
    ]
