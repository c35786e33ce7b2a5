"""The request that places an order in a repo order book. repo/orders.py has the matching."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.documents import Block, Facts
from core.fields import Amount, Choice, Percent, Quantity
from core.messages import Message, Translatable, label_for, msg
from core.money import Money
from core.refusals import Invalid
from depository.fields import AccountField, ProductField
from depository.requests.declarations import action, sender
from depository.requests.kinds import ANY_PARTICIPANT, CANCELLED, PENDING, Kind, acts_as
from ledger.journal import Move
from repo import eligibility, orders
from repo.kinds.restrictions import REPO
from repo.markets import AUTO, NETTING
from repo.models import Order

BORROW, LEND = "borrow", "lend"


class RepoOrder(Kind[Order]):
    name = "repo_orders"
    title = _("Repo order")
    guidance = _(
        "The order is matched at the best rate first, and each fill becomes a repo. It must be "
        "covered, together with your other orders. Any unfilled part lapses when the order books "
        "close for the day."
    )
    group = REPO
    open_statuses = (PENDING,)
    record_model = Order
    signs_effects = is_order = True

    market = Choice(_("Market"), (AUTO, NETTING))
    side = Choice(_("Borrow or lend money"), (BORROW, LEND))
    account = AccountField(_("Account"), own=True)
    product = ProductField()
    term_days = Quantity(_("Term, days"))
    rate = Percent(_("Rate, % a year"), signed=True)
    amount_minor = Amount(_("Amount"), hint=_("For an automatic repo only.")).optional()
    quantity = Quantity(_("Quantity"), hint=_("For a netting repo only.")).optional()

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        return {
            "isin": eligibility.eligible_isins(AUTO, NETTING),
            "term_days": eligibility.KASE_TERMS.on(act.day),
        }

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        return acts_as(act, "member")

    def summary(self) -> Message:
        return msg(
            "{market}: {side} {size} at {rate}% against {isin} for {days} {days:day|days}",
            market=label_for(self.market),
            side=label_for(self.side),
            size=self.sized(self.amount_minor or self.quantity or 0),
            rate=self.rate,
            isin=self.product.isin,
            days=self.term_days,
        )

    def sized(self, size: int) -> Money | int:
        return Money(size, self.product.currency) if self.market == AUTO else size

    def validate(self) -> None:
        sizes = {"amount": self.amount_minor, "quantity": self.quantity}
        if sizes.pop(column := "amount" if self.market == AUTO else "quantity") is None:
            raise Invalid("A value is required.", field=column)
        if (unwanted := sizes.popitem())[1] is not None:
            raise Invalid("This market does not use this field. Leave it empty.", field=unwanted[0])

    def check(self, act: Act) -> None:
        orders.require_placeable(act, self._draft(act))

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        return [(_("Closing date"), orders.trial_repo(act, self._draft(act)).closing_date)]

    def movements(self, act: Act) -> Sequence[Move]:
        """An automatic repo is sized by its money, and a netting one by its securities."""
        ends = (ANY_PARTICIPANT, self.owner())
        if (self.side == BORROW) != (self.market == AUTO):
            ends = (self.owner(), ANY_PARTICIPANT)
        asset = self.product.currency if self.market == AUTO else self.product.isin
        return [Move(*ends, asset, self.amount_minor or self.quantity or 0)]

    def build_record(self, act: Act) -> Order:
        orders.set_required_cover(act, order := self._draft(act))
        return order

    def start(self, act: Act) -> None:
        orders.place(act, self.record)

    def is_unfinished(self) -> bool:
        return bool(self.record) and orders.is_unfinished(self.record)

    def due(self, act: Act) -> datetime:
        return act.calendar.at(self.at.date(), Time.REPO_ORDERS_BY)

    def explain(self, act: Act) -> Sequence[Block]:
        if not (order := self.record):
            return []
        return [Facts("", [(_("Unfilled"), self.sized(order.unfilled))])]

    @action(_("Cancel"), by=sender)
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)

    def _draft(self, act: Act) -> Order:
        size, borrows = self.amount_minor or self.quantity or 0, self.side == BORROW
        return Order(
            market=self.market,
            product=self.product,
            term_days=self.term_days,
            borrows=borrows,
            participant=self.account.participant_id,
            account=self.account,
            rate=self.rate,
            rank=-self.rate if borrows else self.rate,
            size=size,
            unfilled=size,
            day=act.day,
            placed_at=act.at,
        )
