"""The request by which staff enter a split, a reverse split or a bonus issue."""

from collections.abc import Collection, Sequence
from datetime import datetime

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.documents import Block, Facts
from core.fields import Date, Price, Quantity
from core.messages import Message, msg
from core.money import MAX_AMOUNT_MINOR, MAX_TOTAL, Money
from core.refusals import Invalid, NotAllowed, TooLate
from corporate import distributions, entitlements, late_splits, reorganisations
from corporate.kinds.distributions import CorporateAction
from depository.fields import ProductField
from depository.jobs import request_job
from depository.models import Request, Split
from depository.models.splits import splits_of
from depository.requests.kinds import ANY_PARTICIPANT, APPROVED, COMPLETED, PENDING
from ledger.balances import free
from ledger.journal import Move
from ledger.models import BANK, REGISTRY


class Reorganisation(CorporateAction):
    name = "reorganisations"
    title = _("Split or bonus issue")
    guidance = _(
        "Once a colleague approves it, all quantities of the security are converted, rounded down, "
        "at the opening after the record date. Prices are adjusted, and amounts stay the same."
    )

    product = ProductField()
    record_date = Date(_("Record date"))
    new_units = Quantity(_("New units"))
    old_units = Quantity(_("For every (old units)"))
    cash_per_unit = Price(_("Cash for a fraction, per new unit")).optional()

    def as_split(self, act: Act) -> Split:
        return Split(
            isin=self.product.isin,
            record_date=self.record_date,
            new_units=self.new_units,
            old_units=self.old_units,
            cash_per_unit=self.cash_per_unit,
            carried_out_at=act.as_of,
        )

    def shares(self, act: Act) -> list[reorganisations.ConvertedHolding]:
        """What the split would make of today's holdings, after any earlier split."""
        found = late_splits.new_units_in_holdings(self.as_split(act))
        isin = self.product.isin
        found.held = late_splits.after_earlier_splits(found.held, isin, self.record_date)
        return list(reorganisations.converted_holdings(found))

    def summary(self) -> Message:
        return msg(
            "{new} for every {old} of {isin}, recorded on {day}",
            new=self.new_units,
            old=self.old_units,
            isin=self.product.isin,
            day=self.record_date,
        )

    def parties(self) -> Collection[str]:
        return entitlements.fixed_totals(self.request).keys() if self.status == COMPLETED else ()

    def validate(self) -> None:
        if self.new_units == self.old_units:
            raise Invalid("That ratio changes nothing.", field="new_units")

    def check(self, act: Act) -> None:
        if act.as_of >= act.calendar.at(self.record_date, Time.CLOSE):
            raise TooLate("That record date has already closed.", field="record_date")
        if self.product.bond:
            raise NotAllowed("A bond with a nominal cannot be split.", field="isin")
        first, last = act.calendar.days_sharing_close(self.record_date)
        same_close = {"record_date__gte": first, "record_date__lte": last}
        if self.stored(PENDING, APPROVED, isin=self.product.isin, **same_close).exists():
            raise NotAllowed(
                "This security has another reorganisation on that date.", field="record_date"
            )
        lodged = -free(REGISTRY, self.product.isin)
        if (
            self.as_split(act).quantity(lodged) > MAX_TOTAL
            or 100 * (self.cash_per_unit or 0) > MAX_AMOUNT_MINOR
        ):
            raise Invalid("The total is too large.", field="new_units")

    def due(self, act: Act) -> datetime:
        return act.calendar.next_business_day_at(self.record_date, Time.OPEN)

    def movements(self, act: Act) -> Sequence[Move]:
        """The cash for fractions."""
        shares = self.shares(act) if self.request.is_open else ()
        total = sum(one.cash_minor for one in shares)
        return [Move(BANK, ANY_PARTICIPANT, self.product.currency, total)]

    def explain(self, act: Act) -> Sequence[Block]:
        currency, is_done = self.product.currency, self.status == COMPLETED
        if not self.request.is_open:
            totals = entitlements.fixed_totals(self.request)
            return entitlements.blocks(act, self.request, totals, currency, is_fixed=is_done)
        shares = self.shares(act)
        totals = entitlements.totals_of(
            (one.participant, one.after, one.cash_minor) for one in shares
        )
        before, after = sum(one.before for one in shares), sum(one.after for one in shares)
        facts = [
            (_("Held before"), before),
            (_("Held afterwards"), after),
            (_("Rounding remainder, units"), self.as_split(act).quantity(before) - after),
            (_("Due from the issuer"), Money(sum(o.cash_minor for o in shares), currency)),
        ]
        shown = entitlements.blocks(act, self.request, totals, currency, is_fixed=False)
        return [Facts("", facts), *shown] if act.actor.is_staff else shown

    def carry_out_if_due(self, act: Act) -> None:
        if act.as_of >= self.due(act):
            self.carry_out(act)
            distributions.pay_waiting(act, self.product.isin)

    def abandon(self, act: Act, status: str, why: Message) -> None:
        super().abandon(act, status, why)
        distributions.pay_waiting(act, self.product.isin)

    def carry_out(self, act: Act) -> None:
        if any(one.record_date > self.record_date for one in splits_of(self.product.isin)):
            raise NotAllowed(
                "A later reorganisation has been carried out. Enter this one with a new date."
            )
        split = self.as_split(act)
        split.request = self.request
        reorganisations.carry_out(act, split)
        distributions.recalculate_redemptions(split.isin)
        self.set_status(act, COMPLETED)


def will_credit(act: Act, accounts: Collection[str]) -> bool:
    """An account that has sold in the new units of a late split only looks empty."""
    late = Reorganisation.in_status(PENDING, APPROVED, record_date__lt=act.day)
    shares = (share for one in late for share in one.shares(act))
    return any(one.after or one.cash_minor for one in shares if one.account in accounts)


def _due(act: Act) -> QuerySet[Request]:
    recorded = Reorganisation.stored(APPROVED, record_date__lt=act.day)
    return recorded.order_by("data__record_date", "pk")


carry_out_due = request_job("reorganise", Reorganisation.title, _due, Reorganisation.carry_out)
