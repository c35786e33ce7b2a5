"""The request by which a participant challenges its obligations report (Procedures 5.2.13)."""

from collections.abc import Sequence
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.documents import Block, Buttons, Link
from core.fields import Date, LongText, Text
from core.messages import msg
from core.refusals import Forbidden, NotAllowed, TooLate
from depository.fields import ParticipantField
from depository.models.statuses import RequestStatus
from depository.requests.declarations import action, staff
from depository.requests.kinds import REJECTED, Kind
from depository.requests.reviewed import SETTLEMENT, reason_field, reason_note
from settlement.fields import ObligationField
from settlement.models import UNSETTLED

UPHELD = RequestStatus.UPHELD


class Challenge(Kind):
    name = "challenges"
    title = _("Challenge the obligations report")
    guidance = _("Possible until the business day after the trade date, usually at 16:00 (5.2.13).")
    group = SETTLEMENT
    allowed_while_suspended = True

    participant = ParticipantField(own=True)
    trade_date = Date(_("Trade date"))
    obligation = ObligationField().optional()
    grounds = LongText(_("What is wrong or missing"))

    def deadline(self, act: Act) -> datetime:
        return act.calendar.next_business_day_deadline(self.trade_date, Time.CHALLENGES_BY)

    def check(self, act: Act) -> None:
        if (named := self.obligation) and self.owner() not in (named.seller, named.buyer):
            raise Forbidden("That obligation is not yours.", field="obligation")
        deadline = self.deadline(act)
        if act.as_of >= deadline:
            raise TooLate("Challenges closed at {deadline} (5.2.13).", deadline=deadline)
        if self.trade_date > act.day or (named and named.trade_date != self.trade_date):
            raise NotAllowed("No such trade was made on that date.", field="trade_date")

    def due(self, act: Act) -> datetime:
        return act.calendar.deadline(self.deadline(act).date(), Time.CLOSE)

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status != UPHELD or not (act.actor.is_staff and act.actor.may_write):
            return []
        filled = {"reason": f"5.2.13, {self.request.key}"}
        if self.obligation:
            if self.obligation.status not in UNSETTLED:
                return []
            filled["obligation"] = self.obligation.reference
        links = [Link(_("Correct an obligation"), "new", "obligation_corrections", filled)]
        if self.obligation:
            links.append(Link(_("Cancel a trade"), "new", "trade_cancellations", filled))
        return [Buttons(links)]

    @action(_("Uphold"), by=staff, awaited=True, answer=Text(_("Action to be taken")).asked(""))
    def approve(self, act: Act, answer: str) -> None:
        self.set_status(act, UPHELD, msg("{text}", text=answer))

    @action(_("Reject"), by=staff, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self.set_status(act, REJECTED, reason_note(reason))
