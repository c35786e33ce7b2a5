"""The request by which staff link a broker's trade to a buy-in or close-out (Procedures, Attachment
2, 4.4.2).
"""

from collections.abc import Sequence

from django.db.models import Q, QuerySet
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Block, Facts
from core.fields import Amount
from core.refusals import NotAllowed
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, Kind
from fails import guarantee, market_orders, models, order_earmarks
from fails.fills import orders_filled_by, parts_of
from fails.guarantee import Draw
from fails.kinds.decisions import FAILS
from fails.market_loss import MarketLoss
from fails.models import MarketOrder
from fails.order_progress import OrderProgress
from settlement.fields import ObligationField
from settlement.models import MARKETS, PENDING, SETTLED


class FillLink(Kind):
    name = "fills"
    title = _("Link a broker's fill")
    guidance = _(
        "Once the fills add up to the order's quantity, the replacement falls due with the last "
        "fill, and the loss is invoiced. Any excess quantity fills the account's other orders, "
        "oldest first, and they share the brokerage."
    )
    group = FAILS
    senders = Sender.STAFF

    obligation = ObligationField(_("Failed obligation"))
    trade = ObligationField(_("The broker's trade"))
    brokerage_minor = Amount(_("Brokerage"), zero=True).optional(0)

    def check(self, act: Act) -> None:
        # Its other side may be a client account too, whose orders it fills as well.
        linked = (order for part in parts_of(self.trade) for order in orders_filled_by(part))
        is_linked = any(order.account_id == self._order().account_id for order in linked)
        if is_linked or self.trade.status not in (PENDING, SETTLED):
            raise NotAllowed(
                "That trade has failed, is cancelled, or is already linked.", field="trade"
            )
        top_ups: list[Draw] = []
        for fill in self._drafts():
            order = fill.order
            before, after = (
                min(0, OrderProgress(order, f).broker_owes_minor) for f in (None, fill)
            )
            if after < before:
                event, money = guarantee.with_rates(act, order.event), order.money(before - after)
                guarantee.require_headroom(event, money, top_ups)
                top_ups.append(Draw(event, "", "", money))

    def signed_details(self, act: Act) -> object:
        """Until the last fill nothing is booked, but this trade decides the loss."""
        return self.trade.quantity, self.trade.amount_minor, self.trade.settlement_date

    def preview_details(self, act: Act) -> Sequence[Block]:
        drafts, blocks = self._drafts(), []
        for fill in drafts:
            order, after = fill.order, OrderProgress(fill.order, fill)
            facts = [
                (_("Still to trade"), abs(after.to_buy)),
                (_("Market loss"), order.money(MarketLoss(after).amount_minor)),
                (_("The broker pays the fund"), order.money(after.broker_owes_minor)),
                (_("Settlement date"), market_orders.due_date(act, after)),
            ]
            title = order.fail.obligation.reference if len(drafts) > 1 else ""
            blocks.append(Facts(title, facts[:2] if after.awaits_fill else facts[1:]))
        return blocks

    def start(self, act: Act) -> None:
        orders = [fill.order for fill in models.Fill.objects.bulk_create(self._drafts())]
        order_earmarks.share_earmark(act, orders)
        for order in orders:
            market_orders.sync_order(act, order)
        other_side = orders_filled_by(self.trade).exclude(account=orders[0].account_id)
        market_orders.sync_orders(act, other_side)
        self.set_status(act, COMPLETED)

    def _drafts(self) -> list[models.Fill]:
        """The named order's share first, and then those of the account's other orders."""
        named = self._order()
        orders = [named, *self._like(named)]
        whole = OrderProgress(named, models.Fill(order=named, trade=self.trade, brokerage_minor=0))
        traded = (OrderProgress(named).to_buy - whole.to_buy) * (1 if named.to_buy > 0 else -1)
        self._require_fit(named, traded, sum(abs(order.to_buy) for order in orders))
        fills, skipped = [], 0
        for order in orders:
            if taken := min(abs(order.to_buy), traded - skipped):
                fill = models.Fill(
                    order=order, trade=self.trade, slices=traded, skipped=skipped, taken=taken
                )
                fill.brokerage_minor = fill.share_minor(self.brokerage_minor, self.trade.currency)
                fills.append(fill)
                skipped += taken
        return fills

    def _like(self, named: MarketOrder) -> QuerySet[MarketOrder]:
        alike = MarketOrder.objects.filter(
            Q(to_buy__gt=0) if named.to_buy > 0 else Q(to_buy__lt=0),
            account=named.account_id,
            replacement__isin=self.obligation.isin,
        )
        return alike.exclude(pk=named.pk).order_by("pk")

    def _require_fit(self, order: MarketOrder, traded: int, wanted: int) -> None:
        trade, failed = self.trade, self.obligation
        is_alike = (trade.isin, trade.currency) == (failed.isin, failed.currency)
        if is_alike and trade.origin in MARKETS and 0 < traded <= wanted:
            return
        terms = {"quantity": wanted, "isin": failed.isin, "account": order.account_id}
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

    def _order(self) -> MarketOrder:
        unfilled = MarketOrder.objects.filter(fail__obligation=self.obligation).exclude(to_buy=0)
        if order := unfilled.first():
            return order
        raise NotAllowed("This obligation has no unfilled buy-in or close-out.", field="obligation")
