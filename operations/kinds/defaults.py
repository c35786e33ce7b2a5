"""The request that declares a participant in default, and the action that lifts the default."""

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Link
from core.fields import Flag, Text
from core.messages import Message, label_for, msg
from core.refusals import NotAllowed
from depository.fields import ParticipantField
from depository.models import Participant
from depository.models.statuses import RequestStatus
from depository.notifications import notices
from depository.requests import submission
from depository.requests.declarations import Sender, action, staff
from depository.requests.kinds import Kind
from depository.requests.reviewed import reason_note
from fails.kinds.decisions import FAILS
from operations.kinds.closures import ParticipantStatusChange
from operations.membership.defaults import IN_DEFAULT, KIND, open_declarations

LIFTED = RequestStatus.LIFTED


class Default(Kind):
    name = KIND
    title = _("Declare a default")
    guidance = _(
        "The participant is suspended until the default is lifted, and the market is notified. Its "
        "open business stays open, for you to decide."
    )
    group = FAILS
    senders = Sender.STAFF
    supervised = True
    open_statuses = (IN_DEFAULT,)

    participant = ParticipantField(own=True)
    reason = Text(_("Reason"), hint=_("Shown to the participant, but not to the market."))
    # False if the participant was already suspended: that suspension outlasts the default.
    has_suspended = Flag(_("Suspended by this declaration")).computed()

    def check(self, act: Act) -> None:
        code = self.participant.code
        is_gone = self.participant.status == Participant.TERMINATED
        if is_gone or open_declarations(code).exists():
            status = label_for(Participant.TERMINATED if is_gone else IN_DEFAULT)
            raise NotAllowed("{code} is already {status}.", code=code, status=status)

    def start(self, act: Act) -> None:
        self.has_suspended = self.participant.status != Participant.SUSPENDED
        self.set_status(act, IN_DEFAULT, reason_note(self.reason))
        self._announce(
            act, msg("{participant} is declared in default.", participant=self.participant)
        )
        if self.has_suspended:
            self._change_status(act, Participant.SUSPENDED, self.reason)

    @action(
        _("Lift the default"),
        by=staff,
        when=[IN_DEFAULT],
        four_eyes=True,
        reason=Text(_("Reason")).asked(""),
    )
    def lift(self, act: Act, reason: str) -> None:
        self.set_status(act, LIFTED, reason_note(reason))
        self._announce(
            act, msg("{participant} is no longer in default.", participant=self.participant)
        )
        if self.has_suspended:
            self._change_status(act, Participant.ACTIVE, reason or self.reference)

    def _announce(self, act: Act, text: Message) -> None:
        notices.announce(act, text)
        notices.alert_staff(act, text, Link("", "open_business", self.participant.code))

    def _change_status(self, act: Act, standing: str, reason: str) -> None:
        terms = {"participant": self.participant, "standing": standing, "reason": reason}
        submission.originate(act, ParticipantStatusChange, self.reference, **terms)
