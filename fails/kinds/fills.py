"""Staff link a broker's trades to its buy-in or close-out (Attachment 2, 4.4.2)."""

from collections.abc import Sequence

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.fields import Amount
from core.refusals import NotAllowed
from core.sheets import Block, Facts
from depository.requests.kinds import COMPLETED, Kind, Sender
from fails import guarantee, market_orders, models
from fails.kinds.decisions import FAILS
from fails.models import MarketOrder
from fails.standing import Standing, order_filled_by, parts_of
from settlement.fields import ObligationField
from settlement.models import MARKETS, PENDING, SETTLED


class Fill(Kind):
    name = "fills"
    title = _("Link a broker's fill")
    guidance = _(
        "Once the fills add up to the quantity, the replacement falls due with the last of them, "
        "and the loss is invoiced."
    )
    group = FAILS
    senders = Sender.STAFF

    obligation = ObligationField(_("Failed obligation"))
    trade = ObligationField(_("The broker's trade"))
    brokerage_minor = Amount(_("Brokerage"), zero=True).optional(0)

    def check(self, act: Act) -> None:
        order, trade = self._order(), self.trade
        is_linked = any(map(order_filled_by, parts_of(trade)))
        if is_linked or trade.status not in (PENDING, SETTLED):
            raise NotAllowed(
                "That trade has failed, is cancelled, or is already linked.", field="trade"
            )
        after = self._after(order)
        traded = (order.to_buy - after.to_buy) * (1 if order.to_buy > 0 else -1)
        is_alike = (trade.isin, trade.currency) == (self.obligation.isin, self.obligation.currency)
        if not (is_alike and trade.origin in MARKETS and 0 < traded <= abs(order.to_buy)):
            terms = {
                "quantity": abs(order.to_buy),
                "isin": self.obligation.isin,
                "account": order.account_id,
            }
            if order.to_buy > 0:
                raise NotAllowed(
                    "The fill must buy up to {quantity} of {isin} for account {account}.",
                    field="trade",
                    **terms,
                )
            raise NotAllowed(
                "The fill must sell up to {quantity} of {isin} from account {account}.",
                field="trade",
                **terms,
            )
        if after.broker_owes_minor < 0:
            event = guarantee.with_rates(act, order.event)
            guarantee.require_headroom(event, order.money(-after.broker_owes_minor))

    def foresee(self, act: Act) -> Sequence[Block]:
        after = self._after(order := self._order())
        facts = [
            (_("Still to trade"), abs(after.to_buy)),
            (_("Market loss"), order.money(after.loss_minor)),
            (_("The broker pays the fund"), order.money(after.broker_owes_minor)),
            (_("Settlement date"), self.trade.settlement_date),
        ]
        return [Facts("", facts[:2] if after.is_awaited else facts[1:])]

    def start(self, act: Act) -> None:
        self._draft(order := self._order()).save()
        market_orders.align(act, order)
        self.move(act, COMPLETED)

    def _draft(self, order: MarketOrder) -> models.Fill:
        return models.Fill(order=order, trade=self.trade, brokerage_minor=self.brokerage_minor)

    def _after(self, order: MarketOrder) -> Standing:
        return Standing(order, self._draft(order))

    def _order(self) -> MarketOrder:
        unfilled = MarketOrder.objects.filter(fail__obligation=self.obligation).exclude(to_buy=0)
        if order := unfilled.first():
            return order
        raise NotAllowed("It has no unfilled buy-in or close-out.", field="obligation")
