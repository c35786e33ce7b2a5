"""Requests that record the exchange's issuer bans, issuer events and concentration limits (KASE
repo Rules 12 to 15-3; Agreement 38, 39).
"""

from datetime import date, datetime, time
from decimal import Decimal

from django.db.models import Q, Sum
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.clock import combine, day_of
from core.fields import Choice, Date, Flag, Percent, Quantity, Text
from core.messages import Message, label_for, msg
from core.refusals import Invalid, NotAllowed, TooLate, Unknown
from depository.fields import ProductField
from depository.models import Product
from depository.models.splits import split_factor
from depository.models.statuses import RequestStatus
from depository.notifications.notices import announce
from depository.requests.declarations import Sender, action, staff
from depository.requests.kinds import COMPLETED, Kind
from settlement.models import EXCHANGE, REPO_CLOSE, UNSETTLED, Obligation

REPO = _("Repo")
IN_FORCE = RequestStatus.IN_FORCE
PUBLICATION_BUSINESS_DAYS = 2


class IssuerKind(Kind):
    group = REPO
    senders = Sender.STAFF

    issuer = Text(_("Issuer"), hint=_("Exactly as it is written on its securities."))

    def validate(self) -> None:
        if not (product := Product.objects.filter(issuer__iexact=self.issuer).first()):
            raise Unknown("No security has this issuer.", field="issuer")
        self.issuer = product.issuer


class IssuerBan(IssuerKind):
    name = "issuer_bans"
    title = _("Ban an issuer from direct repo")
    guidance = _("None of its securities can be used in a new direct repo (Rules 12, 13).")
    open_statuses = (IN_FORCE,)

    grounds = Choice(
        _("Grounds"),
        ("late_coupon", "late_principal", "late_dividend", "late_accounts", "late_disclosure"),
    )

    def start(self, act: Act) -> None:
        announce(
            act,
            msg(
                "{issuer} is banned from direct repo: {grounds}.",
                issuer=self.issuer,
                grounds=label_for(self.grounds),
            ),
        )
        self.set_status(act, IN_FORCE)

    @action(
        _("Lift the ban"),
        by=staff,
        when=[IN_FORCE],
        four_eyes=True,
        next_coupon_paid=Flag(_("The next coupon was paid on time")).optional(False),
    )
    def lift(self, act: Act, next_coupon_paid: bool) -> None:
        if self.grounds == "late_coupon" and not next_coupon_paid:
            raise NotAllowed(
                "This ban is lifted only once the next coupon is paid on time (Rules 13)."
            )
        announce(act, msg("The ban on {issuer} is lifted.", issuer=self.issuer))
        self.set_status(act, RequestStatus.LIFTED)


class IssuerEvent(IssuerKind):
    name = "issuer_events"
    title = _("Record an issuer's decision")
    guidance = _("Either side of an open direct repo may then close it early (Agreement 38, 39).")

    event = Choice(_("Decision"), ("reorganisation", "corporate_action"))

    def start(self, act: Act) -> None:
        announce(
            act,
            msg(
                "{issuer} has decided on: {event}.", issuer=self.issuer, event=label_for(self.event)
            ),
        )
        self.set_status(act, COMPLETED)


class ConcentrationLimit(Kind):
    name = "concentration_limits"
    title = _("Concentration limit")
    guidance = _(
        "For a share. It takes effect on the 15th of a month, and is published two business days "
        "before (Rules 15-2, 15-3)."
    )
    group = REPO
    senders = Sender.STAFF

    product = ProductField()
    limit = Quantity(_("Limit, in securities"))
    rate = Percent(_("Concentration rate, %"))
    effective_from = Date(_("Effective from"), column="from")

    def summary(self) -> Message:
        return msg(
            "{isin}: above {limit}, a discount of {rate}%, from {day}",
            isin=self.product.isin,
            limit=self.limit,
            rate=self.rate,
            day=self.effective_from,
        )

    def validate(self) -> None:
        if self.rate >= 100:
            raise Invalid("A discount must be less than 100 per cent.", field="rate")

    def check(self, act: Act) -> None:
        publish_by = act.calendar.add_business_days(self.effective_from, -PUBLICATION_BUSINESS_DAYS)
        if act.day > publish_by:
            raise TooLate(
                "It had to be published by {day} (Rules 15-3).", field="from", day=publish_by
            )
        if self.effective_from.day != 15:
            raise NotAllowed("Limits take effect on the 15th (Rules 15-3).", field="from")
        if self.product.kind != "equity":
            raise NotAllowed("Concentration limits are for shares (Rules 15-2).", field="isin")

    def start(self, act: Act) -> None:
        announce(act, msg("{title}: {summary}.", title=self.title, summary=self.summary()))
        self.set_status(act, COMPLETED)


def is_banned(issuer: str) -> bool:
    def banned() -> set[str]:
        return {
            data["issuer"] for data in IssuerBan.stored(IN_FORCE).values_list("data", flat=True)
        }

    return issuer in unit_of_work.get_or_compute(IssuerBan.name, "issuers", banned)


def has_decided_since(issuer: str, moment: datetime) -> bool:
    return IssuerEvent.stored(COMPLETED, issuer=issuer).filter(received_at__gte=moment).exists()


def concentration_rate(product: Product, day: date) -> Decimal | None:
    """The discount that applies if anyone's open position began the day above the limit."""
    rates = unit_of_work.get_or_compute(
        ConcentrationLimit.name, day, lambda: _concentration_rates(day)
    )
    return rates.get(product.isin)


def _concentration_rates(day: date) -> dict[str, Decimal]:
    published = ConcentrationLimit.stored(COMPLETED, from__lte=day).order_by("data__from", "pk")
    current = {row.data["isin"]: row for row in published}
    if not current:
        return {}
    open_at_dawn = Obligation.objects.filter(
        Q(status__in=UNSETTLED) | Q(settled_on=day),
        isin__any=list(current),
        origin__in=(EXCHANGE, REPO_CLOSE),
        traded_at__lt=combine(day, time()),
    )
    positions = open_at_dawn.values_list("isin", "buyer").annotate(Sum("quantity"))
    limits = {
        isin: int(row.data["limit"]) * split_factor(isin, day_of(row.received_at))
        for isin, row in current.items()
    }
    return {
        isin: Decimal(current[isin].data["rate"])
        for isin, _buyer, size in positions
        if size > limits[isin]
    }
