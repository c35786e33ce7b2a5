"""An item that a step could not process, before staff."""

from collections.abc import Callable, Sequence
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from core import batch
from core.acts import Act
from core.clock import local
from core.fields import LongText, Moment, Text
from core.phrases import Phrase, Words, say
from core.refusals import NotAllowed
from core.sheets import Block, Link, Note
from depository import jobs
from depository.notices import alert_staff
from depository.requests.kinds import CANCELLED, COMPLETED, PENDING, Kind, Sender, action, staff
from depository.requests.reviewed import RULES, because, reason_field


class SetAside(Kind):
    name = jobs.SET_ASIDE
    title = _("Set aside")
    group = RULES
    senders = Sender.STAFF
    internal = True

    item = Text(_("What"))
    cause = LongText(_("Cause"))
    moment = Moment(_("It was due at"))
    step = Text(_("In the step"))
    job = Text(_("Job"))
    key = Text(_("Number in the register"))
    route = Text(_("Page")).optional("")
    page = Text(_("Page")).optional("")

    def facts(self) -> list[tuple[Words, object]]:
        item = Link(self.item, self.route, self.page) if self.route else self.item
        return [
            (_("Job"), jobs.JOBS[self.job].label),
            (_("What"), item),
            (_("Cause"), self.cause),
            (_("It was due at"), self.moment),
        ]

    def summary(self) -> Phrase:
        return say("{job}: {item}", job=jobs.JOBS[self.job].label, item=self.item)

    def due(self, act: Act) -> datetime:
        return self.at

    def save(self, act: Act) -> None:
        """The queue asks what is set aside in every round, and must not have to flush for that."""
        super().save(act)
        batch.required().flush()

    def start(self, act: Act) -> None:
        self.move(act, PENDING)
        text = say("Set aside. {what}. {cause}", what=self.summary(), cause=self.cause)
        alert_staff(act, text, self.request.link)

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status != PENDING:
            return []
        if moot := self._moot(act):
            return [Note(moot), Note(_("Retry it or give up on it: either only closes this."))]
        advice = _("The step went on without it. Remove the cause and retry it, or give up on it.")
        return [Note(advice, warning=True), *self.what_cancelling_does(act)]

    @action(_("Retry"), by=staff, awaited=True, four_eyes=True)
    def retry(self, act: Act) -> None:
        moot = self._moot(act)
        self._as_it_was_due(act, jobs.JOBS[self.job].retry)
        self.move(act, COMPLETED, moot)

    def what_cancelling_does(self, act: Act, reason: str = "") -> Sequence[Block]:
        if moot := self._moot(act):
            return [Note(moot)]
        if getattr(jobs.JOBS[self.job], "give_up", None):
            return [Note(say("Giving up cancels {item} itself.", item=self.item))]
        return [Note(_("Giving up leaves it undone for that day."))]

    @action(
        _("Give up on it"),
        by=staff,
        four_eyes=True,
        foresee=what_cancelling_does,
        reason=reason_field(),
    )
    def cancel(self, act: Act, reason: str) -> None:
        moot = self._moot(act)
        self._as_it_was_due(act, jobs.JOBS[self.job].cancel)
        self.move(act, CANCELLED, moot or because(reason))

    def _moot(self, act: Act) -> Phrase | None:
        if jobs.JOBS[self.job].is_due(self._back_then(act), self.key):
            return None
        return say("{item} has been dealt with since, so nothing is left to do.", item=self.item)

    def _back_then(self, act: Act) -> Act:
        late = act.by_the_timetable()
        late.as_of, late.name, late.late = local(self.moment), self.step, True
        late.set_aside_at = self.at
        return late

    def _as_it_was_due(self, act: Act, work: Callable[[Act, str], None]) -> None:
        late = self._back_then(act)
        if error := jobs.attempt(lambda: work(late, self.key)):
            raise NotAllowed("It fails again: {cause}", cause=jobs.cause_of(error))
