"""Dividends, coupons and the redemption of bonds."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import datetime
from fractions import Fraction

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.fields import Day, DueDay, Flag, Price
from core.money import MAX_AMOUNT_MINOR, Money
from core.phrases import Phrase, say
from core.refusals import Invalid, NotAllowed, TooLate
from core.sheets import Block, Table
from depository import notices
from depository.fields import ProductField
from depository.jobs import on_requests
from depository.models import Entitlement, Request
from depository.requests.kinds import (
    APPROVED,
    CANCELLED,
    COMPLETED,
    PENDING,
    Kind,
    Sender,
    action,
    load,
    staff,
)
from depository.requests.reviewed import SECURITIES, because, reason_field
from ledger.journal import Move, post
from ledger.mandates import mandated
from ledger.models import BANK, REGISTRY, Position
from repo import income
from settlement.models import UNSETTLED, Obligation


class Distribution(Kind):
    name = "distributions"
    title = _("Cash distribution")
    guidance = _(
        "Holders are fixed at the close of the record date. A colleague approves once the "
        "issuer's money is in, and it is paid at the first 09:00 from the payment date."
    )
    group = SECURITIES
    senders = Sender.STAFF
    four_eyes = False  # Its approval is the second pair of eyes.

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
        return set(self.request.entitlements.values_list("account__participant", flat=True))

    def validate(self) -> None:
        if self.payment_date < self.record_date:
            raise Invalid("Payment cannot come before the record date.", field="payment_date")

    def check(self, act: Act) -> None:
        if act.as_of >= act.calendar.at(self.record_date, Time.CLOSE):
            raise TooLate("That record date has already closed.", field="record_date")
        self._require_sane_total(self._holdings())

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
            self._require_sane_total(self._holdings())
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

    def earned_minor(self, quantity: int) -> int:
        """Rounded down, so that the issuer's money always covers the total."""
        return int(Fraction(self.amount_per_unit) * quantity * 100)

    def fix_holders(self, act: Act) -> None:
        holdings = self._holdings()
        self._require_sane_total(holdings)
        income.credit_automatic_sellers(self.product.isin, holdings)
        self.request.entitlements.all().delete()
        Entitlement.objects.bulk_create(
            Entitlement(
                distribution=self.request,
                account_id=account,
                quantity=quantity,
                amount_minor=self.earned_minor(quantity),
            )
            for account, quantity in sorted((+holdings).items())
        )
        self.holders_fixed = True
        self.tell(act, say("Holders fixed."))

    def pay(self, act: Act, also: Sequence[Move] = ()) -> None:
        earned = self.request.entitlements.order_by("pk").values_list(
            "account__participant", "amount_minor", "account"
        )
        moves = [Move(BANK, who, self.product.currency, size, why) for who, size, why in earned]
        # A redemption takes the bond from whoever holds it.
        with mandated(act, (BANK, self.product.currency), *((m.source, m.asset) for m in also)):
            post(act, self.name.removesuffix("s"), self.reference, [*moves, *also])
        self.move(act, COMPLETED)
        income.pass_on(
            act,
            self.product.isin,
            self.record_date,
            self.earned_minor,
            is_principal=isinstance(self, Redemption),
        )

    def product_redeemed(self, act: Act) -> None:
        """A last coupon is still owed."""

    def fix_holders_if_recorded(self, act: Act) -> None:
        """At the close; and at the open, for a record date on which there was no close."""
        if act.as_of >= act.calendar.at(self.record_date, Time.CLOSE):
            self.fix_holders(act)

    def _require_sane_total(self, holdings: Counter[str]) -> None:
        if self.earned_minor(holdings.total()) > MAX_AMOUNT_MINOR:
            raise Invalid("The total is absurdly large.", field="amount_per_unit")

    def _holdings(self) -> Counter[str]:
        held = Position.objects.filter(asset=self.product.isin, balance__gt=0)
        return Counter(dict(held.values_list("holder", "balance")))


class Redemption(Distribution):
    name = "redemptions"
    title = _("Bond redemption")
    guidance = _(
        "A full redemption pays whoever holds the bond at 09:00 on the payment date, and takes it "
        "off the books in the same entry. A partial one is paid like a distribution."
    )

    partial = Flag(_("Only part of the principal")).optional(False)

    def check(self, act: Act) -> None:
        super().check(act)
        if self.product.kind != "bond":
            raise NotAllowed("Only a bond can be redeemed.", field="isin")
        in_full = self.in_status(PENDING, APPROVED, isin=self.product.isin, partial="no")
        if in_full and not self.partial:
            raise NotAllowed("Its redemption has been entered already.", field="isin")

    def pay(self, act: Act, also: Sequence[Move] = ()) -> None:
        isin = self.product.isin
        if self.partial:
            super().pay(act)
        elif Obligation.objects.filter(isin=isin, status__in=UNSETTLED).exists():
            text = say("The redemption of {isin} waits for its unsettled obligations.", isin=isin)
            notices.alert_staff(act, text, self.request.link)
        else:
            for row in Request.objects.filter(is_open=True, data__isin=isin):
                load(row).product_redeemed(act)
            self.fix_holders(act)
            super().pay(
                act, [Move(h, REGISTRY, isin, size) for h, size in self._holdings().items()]
            )
            self.product.redeemed_on = act.day
            self.product.save()


def _stored(*statuses: str, **data: object) -> QuerySet[Request]:
    both = Distribution.stored(*statuses, **data) | Redemption.stored(*statuses, **data)
    return both.order_by("kind", "pk")


fix_holders = on_requests(
    "fix_holders",
    _("Fixing the holders"),
    lambda act: _stored(PENDING, APPROVED, holders_fixed="no", record_date__lte=act.day),
    Distribution.fix_holders_if_recorded,
)
pay_due = on_requests(
    "pay_distribution",
    _("Paying a distribution"),
    lambda act: _stored(APPROVED, holders_fixed="yes", payment_date__lte=act.day),
    lambda distribution, act: distribution.pay(act),
)
