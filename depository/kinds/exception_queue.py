"""The exception queue: staff retry or give up on items that a timetable job could not process."""

from collections.abc import Callable, Sequence
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.clock import local
from core.documents import Block, Link, Note
from core.fields import DateTime, LongText, Text
from core.messages import Message, Translatable, msg
from core.refusals import NotAllowed
from depository import jobs
from depository.notifications.notices import alert_staff
from depository.requests.declarations import Sender, action, staff
from depository.requests.kinds import CANCELLED, COMPLETED, PENDING, Kind
from depository.requests.reviewed import RULES, reason_field, reason_note


class ExceptionItem(Kind):
    name = jobs.EXCEPTION_KIND
    title = _("Exception queue item")
    group = RULES
    senders = Sender.STAFF
    internal = True

    item = Text(_("What"))
    cause = LongText(_("Cause"))
    moment = DateTime(_("Was due at"))
    step = Text(_("Timetable step"))
    job = Text(_("Job"))
    key = Text(_("Number in the register"))
    route = Text(_("Page")).optional("")
    page = Text(_("Page")).optional("")

    def facts(self) -> list[tuple[Translatable, object]]:
        item = Link(self.item, self.route, self.page) if self.route else self.item
        return [
            (_("Job"), jobs.JOBS[self.job].label),
            (_("What"), item),
            (_("Cause"), self.cause),
            (_("Was due at"), self.moment),
        ]

    def summary(self) -> Message:
        return msg("{job}: {item}", job=jobs.JOBS[self.job].label, item=self.item)

    def due(self, act: Act) -> datetime:
        return self.at

    def save(self, act: Act) -> None:
        """Flush at once, since the recycling queue reads these rows in every round without
        flushing.
        """
        super().save(act)
        unit_of_work.require_current().flush()

    def start(self, act: Act) -> None:
        self.set_status(act, PENDING)
        text = msg(
            "Sent to the exception queue. {what}. {cause}", what=self.summary(), cause=self.cause
        )
        alert_staff(act, text, self.request.link)

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status != PENDING:
            return []
        if resolved_note := self._already_resolved_note(act):
            return [
                Note(resolved_note),
                Note(_("Nothing is left to do. Retrying or abandoning only closes this item.")),
            ]
        advice = _(
            "The timetable step continued without this item. Fix the cause and retry, or abandon "
            "it."
        )
        return [Note(advice, warning=True), *self.what_cancelling_does(act)]

    @action(_("Retry"), by=staff, awaited=True, four_eyes=True)
    def retry(self, act: Act) -> None:
        resolved_note = self._already_resolved_note(act)
        self._run_as_originally_due(act, jobs.JOBS[self.job].retry)
        self.set_status(act, COMPLETED, resolved_note)

    def what_cancelling_does(self, act: Act, reason: str = "") -> Sequence[Block]:
        if resolved_note := self._already_resolved_note(act):
            return [Note(resolved_note)]
        if getattr(jobs.JOBS[self.job], "give_up", None):
            return [Note(msg("Abandoning it cancels {item}.", item=self.item))]
        return [Note(_("If you abandon it, it is not done for that day."))]

    @action(
        _("Abandon"),
        by=staff,
        four_eyes=True,
        preview_details=what_cancelling_does,
        reason=reason_field(),
    )
    def cancel(self, act: Act, reason: str) -> None:
        resolved_note = self._already_resolved_note(act)
        self._run_as_originally_due(act, jobs.JOBS[self.job].cancel)
        self.set_status(act, CANCELLED, resolved_note or reason_note(reason))

    def _already_resolved_note(self, act: Act) -> Message | None:
        if jobs.JOBS[self.job].is_due(self._original_act(act), self.key):
            return None
        return msg("{item} has been dealt with since, so nothing is left to do.", item=self.item)

    def _original_act(self, act: Act) -> Act:
        late = act.as_timetable()
        late.as_of, late.name, late.late = local(self.moment), self.step, True
        late.exception_raised_at = self.at
        return late

    def _run_as_originally_due(self, act: Act, work: Callable[[Act, str], None]) -> None:
        late = self._original_act(act)
        if error := jobs.try_in_savepoint(lambda: work(late, self.key)):
            raise NotAllowed("The retry failed: {cause}", cause=jobs.describe_error(error))
