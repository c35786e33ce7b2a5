"""A repo from proposal to close."""

from collections.abc import Collection, Sequence
from datetime import date, datetime
from fractions import Fraction

from django.utils.translation import gettext_lazy as _

from core.actors import CSD, Actor
from core.acts import Act
from core.calendar import Time
from core.fields import Day, Text
from core.phrases import say
from core.refusals import NotAllowed
from core.sheets import Block, Facts, Sheet
from depository.requests.debits import Debit, Right
from depository.requests.kinds import CANCELLED, COMPLETED, REJECTED, Sender, action, sender
from depository.requests.reviewed import because, reason_field
from repo import eligibility, formulas, sheets
from repo.deal import OPEN, PENDING, PROPOSED, Deal
from repo.defaults import Endable
from repo.kinds.restrictions import IssuerEvent, concentration_rate
from repo.markets import DIRECT, SELLER, SIDES, other

EARLY_BUSINESS_DAYS = 2
EARLY_UNPRICED_DAYS = 14


class Repo(Endable):
    name = "repos"
    title = _("Repo")
    guidance = _(
        "A direct repo is proposed by one side and confirmed by the other. Its opening leg must "
        "settle by 17:30 today."
    )
    senders = Sender.PARTICIPANT | Sender.STAFF | Sender.EXCHANGE
    reported = False  # It has a report of its own.

    confirmed_by = Text(_("Confirmed by")).kept("")
    close_early_by = Day(_("To close early, by")).kept()

    @classmethod
    def presets(cls, actor: Actor) -> dict[str, str]:
        return {} if actor.is_staff else {"market": DIRECT, "amount": "", "price": ""}

    def may_be_sent_by(self, participant: str) -> bool:
        return self.market == DIRECT and participant in self.sides()

    def check(self, act: Act) -> None:
        eligibility.require_eligible(act, self)
        self.work_out(act, concentration_rate(self.product, act.day))

    def foresee(self, act: Act) -> Sequence[Block]:
        return [Facts(_("The deal"), self.figures())]

    def debits(self, act: Act) -> Collection[Debit]:
        if self.sent_from(act) == CSD:
            return self.both_legs(Right.EXCHANGE_TRADE)
        is_agreed = self.yet_to_confirm() <= {act.actor.party}
        return self.both_legs(Right.CONSENT) if is_agreed else ()

    def consenting(self) -> Collection[str]:
        return self.confirmed_by.split() if self.status == PROPOSED else super().consenting()

    def start(self, act: Act) -> None:
        if act.actor.party in self.sides():
            self.confirm(act)
        else:  # From the exchange it is a done deal.
            self._strike(act)

    def due(self, act: Act) -> datetime:
        deadlines = [
            deadline
            for one in self.actions.values()
            if one.awaited and one.is_open(self, act) and (deadline := one.deadline(self, act))
        ]
        return min(deadlines, default=self.cut_off(act))

    def cut_off(self, act: Act) -> datetime:
        is_opening = self.status in (PROPOSED, PENDING)
        return act.calendar.at(self.opening_date if is_opening else self.closing_date, Time.CUT_OFF)

    def explain(self, act: Act) -> Sequence[Block]:
        return sheets.explain(act, self)

    def report(self, act: Act) -> Sheet | None:
        return sheets.certificate(self)

    def yet_to_confirm(self) -> set[str]:
        return set(self.parties()) - set(self.confirmed_by.split())

    @action(
        _("Confirm"),
        by=yet_to_confirm,
        when=[PROPOSED],
        until=cut_off,
        rule="Rules 21",
        debits=debits,
        awaited=True,
    )
    def confirm(self, act: Act) -> None:
        self.confirmed_by = f"{self.confirmed_by} {act.actor.party}".strip()
        if self.yet_to_confirm():
            self.move(act, PROPOSED)
        else:
            # The figures stay as they were proposed; only the right to deal is checked again.
            eligibility.require_eligible(act, self)
            self._strike(act)

    @action(_("Reject"), by=yet_to_confirm, when=[PROPOSED], reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self.move(act, REJECTED, because(reason))

    @action(_("Cancel"), by=sender, when=[PROPOSED])
    def cancel(self, act: Act) -> None:
        self.move(act, CANCELLED)

    def speakers(self) -> Collection[str]:
        return [self.speaker(side) for side in self.rules.must_be_ready] or self.sides()

    def not_yet_ready(self) -> Collection[str]:
        return [
            self.speaker(side) for side in self.rules.must_be_ready if side not in self.ready_sides
        ]

    def may_get_ready(self, act: Act) -> bool:
        return bool(self.rules.must_be_ready) and (
            act.day == self.closing_date or bool(self.close_early_by)
        )

    @action(
        _("Ready to close"),
        by=speakers,
        when=[OPEN],
        until=cut_off,
        rule="Rules 26 to 29",
        only_if=may_get_ready,
        awaited=not_yet_ready,
    )
    def ready(self, act: Act) -> None:
        self._get_ready(act)
        self.tell(act, say("{party} is ready to close.", party=act.actor.party))

    def caller(self) -> Collection[str]:
        return [self.party(other(self.defaulter))] if self.defaulter else self.sides()

    def demands_close(self, act: Act) -> datetime | None:
        day = self.unpaid_day
        return act.calendar.next_business_day_at(day, Time.REPO_CALLS_BY) if day else None

    @action(
        _("Demand closing today"),
        by=caller,
        when=[OPEN],
        until=demands_close,
        rule="Agreement 12, 44",
        only_if=lambda deal, act: bool(deal.defaulter),
        awaited=True,
    )
    def demand(self, act: Act) -> None:
        points = formulas.PENALTY_POINTS if self.defaulter == SELLER else -formulas.PENALTY_POINTS
        day = (
            act.day if act.is_before(Time.CUT_OFF) else act.calendar.add_settlement_days(act.day, 1)
        )
        self.defaulter = self.unpaid_day = self.call_minor = self.close_early_by = None
        self.move_closing(act, day, self.exact_rate + points)
        self._get_ready(act)
        self.tell(act, say("Closing is demanded for {day} (Agreement 44).", day=self.closing_date))

    def may_close_early(self, act: Act) -> bool:
        if self.market != DIRECT or self.close_early_by:
            return False
        events = IssuerEvent.in_status(COMPLETED, issuer=self.product.issuer)
        unpriced = eligibility.unpriced_days(act, self.product) or 0
        return any(event.at >= self.at for event in events) or unpriced >= EARLY_UNPRICED_DAYS

    @action(
        _("Close early"),
        by=Deal.sides,
        when=[OPEN],
        rule="Agreement 33, 38, 39",
        only_if=may_close_early,
    )
    def close_early(self, act: Act) -> None:
        last_day = act.calendar.add_business_days(act.day, EARLY_BUSINESS_DAYS)
        if last_day >= self.closing_date:
            raise NotAllowed("The repo closes within two business days anyway (Agreement 11).")
        self.move_closing(act, last_day, self.exact_rate)
        self.close_early_by = self.closing_date
        self.tell(act, say("It is to close early, by {day} (Agreement 11).", day=self.closing_date))

    def has_leg_due(self, act: Act) -> bool:
        return self.rules.penalises_opening and act.day == self.cut_off(act).date()

    @action(
        _("Refuse a second attempt"),
        by=Deal.sides,
        when=[PENDING, OPEN],
        rule="Rules 37-2",
        only_if=has_leg_due,
    )
    def refuse_retry(self, act: Act) -> None:
        sides = [side for side in SIDES if self.party(side) == act.actor.party]
        self.no_retry_sides = sorted({*self.no_retry_sides, *sides})
        self.tell(
            act, say("{party} gives up its right to a penalty (Rules 37-2).", party=act.actor.party)
        )

    def move_closing(self, act: Act, agreed: date, rate: Fraction) -> None:
        """Readiness was for the old date, so it has to be said again."""
        before = self.closing_date
        self.set_closing(act, agreed, rate)
        if self.closing_date != before:
            self.ready_sides = []
        self.update_closing_leg(act, held=bool(self.not_yet_ready()))

    def _get_ready(self, act: Act) -> None:
        sides = [side for side in SIDES if self.speaker(side) == act.actor.party]
        self.ready_sides = sorted({*self.ready_sides, *sides})
        if self.not_yet_ready():
            return
        if self.close_early_by and act.is_before(Time.CUT_OFF):
            self.set_closing(act, act.calendar.settlement_day_from(act.day), self.exact_rate)
        self.update_closing_leg(act, held=False)

    def _strike(self, act: Act) -> None:
        self.create_legs(act)
        self.move(act, PENDING)
