"""Requests by which staff enter dividends, coupons and bond redemptions."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from fractions import Fraction

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from core.documents import Block, Facts
from core.fields import Date, DueDate, Flag, Price, Quantity
from core.messages import Message, Translatable, label_for, msg
from core.money import Money, to_places
from core.refusals import Invalid, NotAllowed, TooLate
from corporate import distributions, entitlements, withdrawn_repayments
from corporate.models import Distribution
from depository import bond_pricing
from depository.fields import ProductField
from depository.models import Participant, Product
from depository.notifications import notices
from depository.requests import permissions
from depository.requests.declarations import Sender, action, staff
from depository.requests.kinds import ANY_PARTICIPANT, APPROVED, CANCELLED, COMPLETED, PENDING, Kind
from depository.requests.reviewed import reason_field
from depository.requests.storage import R
from ledger.journal import Move
from ledger.models import BANK
from settlement import claim_changes


class CorporateAction(Kind[R]):
    """Staff enter a corporate action, it is announced, and a colleague approves it."""

    group = _("Corporate actions")
    senders = Sender.STAFF
    four_eyes = False  # Its approval is the second pair of eyes.
    read_before_approval = True

    # Its entry is a first signature only until that person's sign-in is reset or ended.
    signer_generation = Quantity(_("Signer's generation"), zero=True).computed()

    def start(self, act: Act) -> None:
        self.signer_generation = permissions.signer_generation(act)
        super().start(act)

    def facts(self) -> list[tuple[Translatable, object]]:
        hidden = self.fields["signer_generation"].label
        return [(label, value) for label, value in super().facts() if label != hidden]

    def set_status(self, act: Act, status: str, note: Message | None = None) -> None:
        """Until the action is carried out anybody may come to hold the security, so
        all are told.
        """
        is_news = status not in (self.status, COMPLETED)
        super().set_status(act, status, note)
        if not is_news:
            return
        text = msg("{title}: {summary}.", title=self.title, summary=self.summary())
        if status != PENDING:
            text = msg("{event} It is now {status}.", event=text, status=label_for(status))
        others = Participant.objects.exclude(status=Participant.TERMINATED)
        for party in others.exclude(pk__in=self.request.parties).values_list("pk", flat=True):
            notice = notices.draft(act, party, text, self.request.link)
            notice.request_id, notice.status = self.request.pk, status
            notices.send([notice])

    def lacks_first_signature(self) -> bool:
        """A draft by the timetable also lacks a first signature."""
        user = self.request.entered_by
        return not (user and user.may_sign and self.signer_generation in (None, user.generation))

    @action(_("Approve"), by=staff, awaited=True, four_eyes=lacks_first_signature)
    def approve(self, act: Act) -> None:
        self.set_status(act, APPROVED)
        self.carry_out_if_due(act.countersigned())  # Its entry was the first signature.

    def carry_out_if_due(self, act: Act) -> None:
        raise NotImplementedError

    @action(_("Cancel"), by=staff, when=[PENDING, APPROVED], four_eyes=True, reason=reason_field())
    def cancel(self, act: Act, reason: str) -> None:
        self.abandon(act, CANCELLED, msg("Reason: {reason}", reason=reason))


class CashDistribution(CorporateAction[Distribution]):
    name = "distributions"
    title = _("Cash distribution")
    guidance = _(
        "Entitlements are fixed at the close of the record date. A colleague approves once the "
        "issuer's money has arrived. Holders are paid at the opening of the payment date, or at "
        "once if that has passed."
    )
    record_model = Distribution

    product = ProductField()
    record_date = Date(_("Record date"))
    payment_date = DueDate(_("Payment date"))
    amount_per_unit = Price(_("Amount per unit"))
    holders_fixed = Flag(_("Entitlements fixed")).computed(False).progress()

    # Used by `build_record`.
    is_draft = False

    def summary(self) -> Message:
        return msg(
            "{amount} {currency} per unit of {isin}, payable {day}",
            amount=self.amount_per_unit,
            currency=self.product.currency,
            isin=self.product.isin,
            day=self.payment_date,
        )

    def parties(self) -> Collection[str]:
        if not self.holders_fixed:
            return ()
        return entitlements.fixed_totals(self.request).keys()

    def validate(self) -> None:
        if self.payment_date < self.record_date:
            raise Invalid("Payment cannot come before the record date.", field="payment_date")

    def check(self, act: Act) -> None:
        if act.as_of >= act.calendar.at(self.record_date, Time.CLOSE):
            raise TooLate("That record date has already closed.", field="record_date")
        new = self.build_record(act)
        distributions.require_sane_total(new)
        paid_on = act.calendar.business_day_from
        for twin in self._alike(act):
            if paid_on(twin.payment_date) == paid_on(self.payment_date):
                raise NotAllowed(
                    "{reference} has the same security, dates and rate.",
                    reference=twin.request.reference,
                )
        rivals = self._standing().filter(coupon_date=new.coupon_date or date.min)
        if rival := rivals.exclude(is_draft=True, status=PENDING).first():
            raise NotAllowed(
                "{reference} is that day's coupon already. Cancel it first.",
                field="payment_date",
                reference=rival.request.reference,
            )
        if (due := bond_pricing.overstated_coupon(new)) is not None:
            raise NotAllowed(
                "A partial redemption includes its own interest. The coupon on the remaining "
                "principal is {due}.",
                field="amount_per_unit",
                due=due,
            )

    def anomalies(self, act: Act) -> Iterator[Message]:
        for twin in self._alike(act):
            yield msg(
                "It differs from {reference} only in its payment date.",
                reference=twin.request.reference,
            )

    def _standing(self) -> QuerySet[Distribution]:
        """The other live distributions of this type on the same security."""
        found = Distribution.objects.filter(
            product=self.product, pays=self.pays(), status__in=(PENDING, APPROVED, COMPLETED)
        )
        return found.exclude(pk=self.request.pk) if hasattr(self, "request") else found

    def _alike(self, act: Act) -> QuerySet[Distribution]:
        days = act.calendar.days_sharing_close(self.record_date)
        same_holders = self._standing().filter(record_date__range=days)
        return same_holders.filter(amount_per_unit=self.amount_per_unit).order_by("pk")

    def start(self, act: Act) -> None:
        if day := self.record.coupon_date:
            drafts = Distribution.objects.filter(
                product=self.product, coupon_date=day, status=PENDING
            )
            for draft in map(unit_of_work.identity_map, drafts):
                why = msg("Staff have entered it as {reference}.", reference=self.reference)
                draft.workflow.abandon(act, CANCELLED, why)
        super().start(act)
        if day:
            distributions.recalculate_redemptions(self.product.isin)

    def carry_out_if_due(self, act: Act) -> None:
        distributions.pay_if_due(act, self.record)

    def pays(self) -> str:
        return Distribution.Pays.INCOME

    def build_record(self, act: Act) -> Distribution:
        new = Distribution(
            product=self.product,
            pays=self.pays(),
            record_date=self.record_date,
            payment_date=self.payment_date,
            amount_per_unit=self.amount_per_unit,
            coupon_date=self._coupon_date(act),
            is_draft=self.is_draft,
        )
        distributions.set_exact_rate(new)
        return new

    def _coupon_date(self, act: Act) -> date | None:
        """A coupon that falls on a closed day is paid on the next open one."""
        if not (bond := self.product.bond) or self.pays() != Distribution.Pays.INCOME:
            return None
        paid_on = act.calendar.business_day_from(self.payment_date)
        day = next(bond.coupon_dates(act.calendar.add_business_days(paid_on, -1)), date.max)
        return day if day <= paid_on else None

    def due(self, act: Act) -> datetime:
        return act.calendar.at(act.calendar.business_day_from(self.payment_date), Time.OPEN)

    def abandon(self, act: Act, status: str, why: Message) -> None:
        if self.record:
            claim_changes.cancel_unpaid(act, self.record, msg("Its distribution is cancelled."))
        super().abandon(act, status, why)
        if self.record and self.record.coupon_date:
            distributions.recalculate_redemptions(self.product.isin)

    def movements(self, act: Act) -> Sequence[Move]:
        total = sum(minor for *_, minor in self._totals().values()) if self.record else 0
        return [Move(BANK, ANY_PARTICIPANT, self.product.currency, total)]

    def _totals(self) -> entitlements.Totals:
        if self.holders_fixed:
            return entitlements.fixed_totals(self.request)
        return entitlements.totals_of(distributions.expected_by_account(self.record))

    def explain(self, act: Act) -> Sequence[Block]:
        if not (one := self.record):
            return []
        totals = self._totals()
        currency = self.product.currency
        owed = one.earned_minor(sum(size for _count, size, _minor in totals.values()))
        paid = sum(minor for _count, _size, minor in totals.values())
        facts: list[tuple[Translatable, object]] = [
            (_("Due from the issuer"), Money(owed, currency)),
            (_("Holders' entitlement"), Money(paid, currency)),
            (_("Rounding remainder"), Money(owed - paid, currency)),
        ]
        if one.pays == Distribution.Pays.SOME_PRINCIPAL and one.exact_per_unit:
            interest = to_places(one.per_unit - Fraction(one.amount_per_unit), 6)
            facts.append((_("Interest on the repaid principal, per bond"), interest))
        shown = entitlements.blocks(
            act, self.request, totals, currency, is_fixed=self.holders_fixed
        )
        return [Facts("", facts), *shown] if act.actor.is_staff else shown

    def product_redeemed(self, act: Act) -> None:
        if self.record_date >= act.day:  # A coupon that has been earned is still owed.
            super().product_redeemed(act)


class Redemption(CashDistribution):
    name = "redemptions"
    title = _("Bond redemption")
    guidance = _(
        "A full redemption pays whoever holds the bond at the opening of the payment date, and "
        "removes the bond from their accounts. A partial redemption is paid like a cash "
        "distribution."
    )

    partial = Flag(_("Partial redemption")).optional(False)

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        return {"isin": Product.objects.filter(kind="bond").values_list("pk", flat=True)}

    def check(self, act: Act) -> None:
        super().check(act)
        if self.product.kind != "bond":
            raise NotAllowed("Only a bond can be redeemed.", field="isin")
        in_full = Distribution.objects.filter(
            product=self.product,
            pays=Distribution.Pays.ALL_PRINCIPAL,
            status__in=(PENDING, APPROVED),
        )
        left = bond_pricing.nominal_for(self.product, date.max)
        if self.partial and left and self.amount_per_unit >= left:
            raise NotAllowed(
                "A partial redemption must be less than the nominal.", field="amount_per_unit"
            )
        if not self.partial and in_full.exists():
            raise NotAllowed("A redemption of this bond has already been entered.", field="isin")
        if self.partial:
            self._require_coupons_on_the_rest()
        elif self.amount_per_unit in bond_pricing.former_nominals(self.product):
            raise NotAllowed(
                "Part of the principal has already been repaid. The nominal is now {nominal}.",
                field="amount_per_unit",
                nominal=self.product.nominal,
            )

    def _require_coupons_on_the_rest(self) -> None:
        """A draft is drafted again, but a coupon that staff have entered is paid as it stands."""
        later = Distribution.objects.filter(
            product=self.product,
            status__in=(PENDING, APPROVED),
            is_draft=False,
            record_date__gt=self.record_date,
        )
        for coupon in later.order_by("pk"):
            if (due := bond_pricing.overstated_coupon(coupon, self.amount_per_unit)) is not None:
                raise NotAllowed(
                    "{reference} also pays interest on the principal repaid here. Cancel it first, "
                    "and then enter it again for {due}.",
                    reference=coupon.request.reference,
                    due=due,
                )

    def pays(self) -> str:
        return Distribution.Pays.SOME_PRINCIPAL if self.partial else Distribution.Pays.ALL_PRINCIPAL

    def abandon(self, act: Act, status: str, why: Message) -> None:
        if not (self.partial and self.record):
            super().abandon(act, status, why)
            return
        compensated = withdrawn_repayments.compensated_nominals(self.product)
        super().abandon(act, status, why)
        withdrawn_repayments.charge_buyers(act, self.product, since=self.at.date())
        withdrawn_repayments.make_up_compensation(act, self.product, compensated)

    def product_redeemed(self, act: Act) -> None:
        """A recorded partial redemption is still owed, unless the full redemption repays it with
        the rest.
        """
        if not self.partial:
            return
        whole = Distribution.objects.filter(
            product=self.product, pays=Distribution.Pays.ALL_PRINCIPAL, status=APPROVED
        )
        nominal = unit_of_work.get(Product, self.product.isin).nominal
        is_repaid = nominal and whole.filter(amount_per_unit__gte=nominal).exists()
        if is_repaid or self.record_date >= act.day:
            Kind.product_redeemed(self, act)
