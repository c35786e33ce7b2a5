"""Dividends, coupons and the redemption of bonds."""

from collections.abc import Collection, Sequence
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.fields import Day, DueDay, Flag, Price
from core.money import Money
from core.phrases import Phrase, say
from core.refusals import Invalid, NotAllowed, TooLate
from core.sheets import Block, Table
from corporate import distributions
from depository import notices
from depository.fields import ProductField
from depository.models import Distribution
from depository.requests.kinds import (
    APPROVED,
    CANCELLED,
    PENDING,
    Kind,
    Sender,
    action,
    staff,
)
from depository.requests.reviewed import SECURITIES, because, reason_field


class CashDistribution(Kind):
    name = "distributions"
    title = _("Cash distribution")
    guidance = _(
        "Holders are fixed at the close of the record date. A colleague approves once the "
        "issuer's money is in, and it is paid at the first opening from the payment date."
    )
    group = SECURITIES
    senders = Sender.STAFF
    four_eyes = False  # Its approval is the second pair of eyes.
    contract_model = Distribution

    product = ProductField()
    record_date = Day(_("Record date"))
    payment_date = DueDay(_("Payment date"))
    amount_per_unit = Price(_("Amount per unit"))
    holders_fixed = Flag(_("Holders fixed")).kept(False)

    def summary(self) -> Phrase:
        return say(
            "{amount} {currency} per unit of {isin}, payable {day}",
            amount=self.amount_per_unit,
            currency=self.product.currency,
            isin=self.product.isin,
            day=self.payment_date,
        )

    def parties(self) -> Collection[str]:
        if not self.holders_fixed:
            return ()
        return set(self.request.entitlements.values_list("account__participant", flat=True))

    def validate(self) -> None:
        if self.payment_date < self.record_date:
            raise Invalid("Payment cannot come before the record date.", field="payment_date")

    def check(self, act: Act) -> None:
        if act.as_of >= act.calendar.at(self.record_date, Time.CLOSE):
            raise TooLate("That record date has already closed.", field="record_date")
        distributions.require_sane_total(self.draw_up(act))

    def pays(self) -> str:
        return Distribution.Pays.INCOME

    def draw_up(self, act: Act) -> Distribution:
        return Distribution(
            product=self.product,
            pays=self.pays(),
            record_date=self.record_date,
            payment_date=self.payment_date,
            amount_per_unit=self.amount_per_unit,
        )

    def start(self, act: Act) -> None:
        self.move(act, PENDING)
        notices.announce(act, say("{title}: {summary}.", title=self.title, summary=self.summary()))

    def due(self, act: Act) -> datetime:
        return act.calendar.at(act.calendar.business_day_from(self.payment_date), Time.OPEN)

    def lacks_its_first_signer(self) -> bool:
        entered_by = self.request.entered_by
        return bool(entered_by and not entered_by.may_sign)

    @action(_("Approve"), by=staff, awaited=True, four_eyes=lacks_its_first_signer)
    def approve(self, act: Act) -> None:
        if not self.holders_fixed:
            distributions.require_sane_total(self.contract)
        self.move(act, APPROVED)

    @action(_("Cancel"), by=staff, when=[PENDING, APPROVED], four_eyes=True, reason=reason_field())
    def cancel(self, act: Act, reason: str) -> None:
        self.move(act, CANCELLED, because(reason))

    def explain(self, act: Act) -> Sequence[Block]:
        entitlements = self.request.entitlements.select_related("account").order_by("account")
        if not act.actor.is_staff:
            entitlements = entitlements.filter(account__participant=act.actor.party)
        rows = [
            (e.account, e.account.holder, e.quantity, Money(e.amount_minor, self.product.currency))
            for e in entitlements
        ]
        columns = [_("Account"), _("Client's name"), _("Quantity"), _("Amount")]
        return [Table(_("Holders"), columns, rows, _("They are fixed at the record date's close."))]

    def product_redeemed(self, act: Act) -> None:
        """A last coupon is still owed."""


class Redemption(CashDistribution):
    name = "redemptions"
    title = _("Bond redemption")
    guidance = _(
        "A full redemption pays whoever holds the bond when the payment date opens, and takes it "
        "off the books in the same entry. A partial one is paid like a distribution."
    )

    partial = Flag(_("Only part of the principal")).optional(False)

    def check(self, act: Act) -> None:
        super().check(act)
        if self.product.kind != "bond":
            raise NotAllowed("Only a bond can be redeemed.", field="isin")
        in_full = Distribution.objects.filter(
            product=self.product,
            pays=Distribution.Pays.ALL_PRINCIPAL,
            status__in=(PENDING, APPROVED),
        )
        if not self.partial and in_full.exists():
            raise NotAllowed("Its redemption has been entered already.", field="isin")

    def pays(self) -> str:
        return Distribution.Pays.SOME_PRINCIPAL if self.partial else Distribution.Pays.ALL_PRINCIPAL
