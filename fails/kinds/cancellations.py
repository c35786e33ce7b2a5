"""The request by which the injured side has a failed obligation cancelled (Procedures 5.1.10)."""

from collections.abc import Collection
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.messages import Message, label_for, msg
from core.refusals import Forbidden, NotAllowed
from depository.jobs import request_job
from depository.requests.declarations import action, sender
from depository.requests.kinds import CANCELLED, COMPLETED, LAPSED, PENDING, Kind
from depository.requests.reviewed import SETTLEMENT
from fails import knock_on
from fails.models import KNOCK_ON
from settlement.fields import ObligationField
from settlement.models import UNSETTLED


class FailCancellation(Kind):
    name = "fail_cancellations"
    title = _("Cancel a failed obligation")
    guidance = _(
        "For the injured side. It takes effect at the cut-off on the day after the obligation was "
        "due, or at once if that has passed. Neither side then owes more than the fees (5.1.10)."
    )
    group = SETTLEMENT
    allowed_while_suspended = True
    reported = False  # It is really an action on the trade.

    obligation = ObligationField()

    def owner(self) -> str:
        return next(filter(self.is_injured, self.parties()), self.obligation.buyer)

    def may_be_sent_by(self, participant: str) -> bool:
        return participant in self.parties()

    def parties(self) -> Collection[str]:
        return [self.obligation.seller, self.obligation.buyer]

    def summary(self) -> Message:
        return msg("{text}", text=self.obligation.reference)

    def due(self, act: Act) -> datetime:
        day_after = act.calendar.add_settlement_days(self.obligation.settlement_date or act.day, 1)
        return act.calendar.deadline(day_after, Time.CUT_OFF)

    def is_injured(self, participant: str) -> bool:
        fails = list(self.obligation.fails.all())
        to_blame = any(one.participant == participant and one.cause != KNOCK_ON for one in fails)
        return not to_blame and any(one.injured == participant for one in fails)

    def check(self, act: Act) -> None:
        if not self.is_injured(act.actor.party):
            raise Forbidden("Only the injured side of a fail can have it cancelled (5.1.10).")
        if self.obligation.status not in UNSETTLED:
            raise NotAllowed(
                "The obligation is {status}.", status=label_for(self.obligation.status)
            )

    def start(self, act: Act) -> None:
        if act.as_of < self.due(act):
            self.set_status(act, PENDING)
        else:
            self.carry_out(act)

    @action(_("Withdraw"), by=sender)
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)

    def carry_out_if_due(self, act: Act) -> None:
        # A replacement that ends with no date would otherwise never fall due.
        if act.as_of >= self.due(act) or self.obligation.status not in UNSETTLED:
            self.carry_out(act)

    def carry_out(self, act: Act) -> None:
        self.obligation.refresh_from_db()
        if self.obligation.status not in UNSETTLED:
            self.set_status(
                act,
                LAPSED,
                msg("The obligation is {status}.", status=label_for(self.obligation.status)),
            )
        elif not self.is_injured(self.request.sender):
            self.set_status(act, LAPSED, msg("Its sender has since been found at fault."))
        else:
            fails = list(self.obligation.fails.all())
            why = msg("The injured side asked for it (5.1.10).")
            knock_on.end_fails(act, fails, CANCELLED, why, asked_by=self.request.sender)
            self.set_status(act, COMPLETED)


carry_out = request_job(
    "cancel_fail",
    FailCancellation.title,
    lambda act: FailCancellation.stored(PENDING),
    FailCancellation.carry_out_if_due,
)
