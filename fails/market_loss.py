"""The market loss on a buy-in or close-out (Procedures, Attachment 2, 4.4.4).

It is what the fills cost against the agreed price, but never less than the order leaves the fund
out of pocket. So the fund is whole however the order ends, and a gain stays in it. Nor is it
more than the fund is out of pocket before any compensation that it receives.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from core.actors import CSD
from core.money import round_down
from fails.fills import order_on_side
from fails.models import BUYER, COMPENSATED, KNOCK_ON, SELLER, Fail
from fails.order_progress import FillShare, OrderProgress, paid_to, price_minor
from settlement import claims
from settlement.models import CANCELLED, Obligation


@dataclass
class MarketLoss:
    standing: OrderProgress

    @property
    def amount_minor(self) -> int:
        return max(0, self._on_fills_minor + self.further_minor)

    @cached_property
    def further_minor(self) -> int:
        """The loss beyond that on the fills, because something was traded back or passed on."""
        standing = self.standing
        back = (one.cost_minor for one in standing.trades if one.sign != standing.sign)
        left_over_minor = sum(back) if self._whole_delivery else 0
        if standing.to_buy:  # What the fund is out of pocket is not yet known.
            return left_over_minor
        further_minor = self._out_of_pocket_minor - self._on_fills_minor
        # What trading back has gained lowers the loss. Compensation to the fund does not.
        received_minor = sum(max(0, minor) for minor in self._compensations)
        return max(further_minor, min(left_over_minor, further_minor + received_minor))

    @property
    def _out_of_pocket_minor(self) -> int:
        """All that goes out for the order, less all that comes in. Brokerage is billed apart."""
        standing = self.standing
        spent = sum(one.cost_minor for one in standing.trades)
        delivered = standing.sign * price_minor(standing.delivery) if standing.delivery else 0
        return spent - delivered - self.gained_minor - sum(self._compensations)

    @cached_property
    def _whole_delivery(self) -> Obligation | None:
        """The delivery, unless the injured side has failed in turn and some or all of it was
        abandoned.
        """
        one, whole = self.standing.delivery, self.standing.replacement
        return one if one and one.exact_quantity == whole.exact_quantity else None

    @property
    def agreed(self) -> Obligation:
        """The obligation that the fills are compared with. Only a live one follows a redemption."""
        return self._whole_delivery or self.standing.replacement

    @cached_property
    def fills(self) -> list[FillShare]:
        """The fills that were made for the fail, and not to trade back."""
        standing = self.standing
        made = [one for one in standing.trades if one.sign == standing.sign]
        return made if self._whole_delivery else made + self._passed_on()

    def _passed_on(self) -> list[FillShare]:
        """Fills that the fund compensated in cash when the delivery was cancelled.

        Their loss stands. A fill between two orders costs the fund nothing, and leaves no loss.
        """
        standing = self.standing
        borne = {"side": BUYER if standing.order.is_buy_in else SELLER, "cause": KNOCK_ON}
        return [
            trade
            for fill, parts in standing.fills
            for trade in standing.shares(fill, [one for one in parts if one.status == CANCELLED])
            for fail in trade.obligation.fails.filter(status=COMPENSATED, charge=None, **borne)
            if not order_on_side(trade.obligation, fail.injured_side)
        ]

    @cached_property
    def _on_fills_minor(self) -> int:
        standing, filled = self.standing, Fraction(1)
        if standing.sign * standing.to_buy > 0 or not self._whole_delivery:
            traded = sum(one.quantity * one.obligation.split_factor for one in self.fills)
            filled = min(filled, traded / self.agreed.exact_quantity)
        cost_minor = sum(one.cost_minor for one in self.fills)
        agreed_minor = round_down(price_minor(self.agreed) * filled, self.agreed.currency)
        return cost_minor - standing.sign * agreed_minor - self.gained_minor

    @cached_property
    def gained_minor(self) -> int:
        """The income, the redemption's proceeds and the claims that count against the loss."""
        income = (size for one, size in self._claims if not claims.makes_up_compensation(one))
        return self.standing.income_minor + sum(income)

    @cached_property
    def _claims(self) -> list[tuple[Obligation, int]]:
        """The order's claims, with what each brings it."""
        to_fund = ((one, paid_to(CSD, one)) for one in self.standing.fund_claims)
        return [*self.standing.broker_claims.items(), *to_fund]

    @cached_property
    def _compensations(self) -> list[int]:
        """To the fund on the order's obligations or, if negative, borne by it for its broker."""
        standing = self.standing
        on_fills = [
            self._direction(fail)
            * fill.share_minor(fail.compensation_minor, standing.replacement.currency)
            for fill, parts in standing.fills
            for fail in _compensated([one for one in parts if one.status == CANCELLED])
        ]
        fails = _compensated([standing.replacement])
        on_replacement = [self._direction(fail) * fail.compensation_minor for fail in fails]
        made_up = [size for one, size in self._claims if claims.makes_up_compensation(one)]
        return on_fills + on_replacement + made_up

    def _direction(self, fail: Fail) -> int:
        """+1 if the fund is owed its compensation, and -1 if the fund pays it."""
        is_own = fail.participant in (CSD, self.standing.order.broker)
        if fail.charge_id:
            return 0 if is_own else 1
        # What one order passes on to another never leaves the fund.
        return -1 if is_own and not order_on_side(fail.obligation, fail.injured_side) else 0


def _compensated(obligations: list[Obligation]) -> list[Fail]:
    """Whatever their status: a recall in parts may compensate one part, and cancel the next."""
    return list(Fail.objects.filter(obligation__in=obligations, compensation_minor__gt=0))
