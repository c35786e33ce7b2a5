"""Powers of attorney, responsible persons and compliance certificates (Procedures 2.3.1, 2.9.3)."""

from datetime import date

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import DAY
from core.fields import Date, LongText, Quantity, Text
from core.messages import msg
from core.refusals import NotAllowed, TooLate, Unknown
from depository.fields import Email, ParticipantField, RequestField
from depository.kinds.users import Username
from depository.models import PowerOfAttorney, User
from depository.requests.declarations import Sender, action, staff
from depository.requests.reviewed import (
    ACTIVE,
    MEMBERSHIP,
    Reviewed,
    Revocable,
)


class PowerOfAttorneyFiling(Revocable):
    name = "powers_of_attorney"
    title = _("Power of attorney")
    guidance = _(
        "Once you have filed any, only the holders of current powers may submit or countersign for "
        "you (2.3.1)."
    )
    group = MEMBERSHIP
    form_code = "CSD-PoA"
    # If every power has run out, nobody at the participant can sign, so staff enter the next.
    senders = Sender.PARTICIPANT | Sender.STAFF
    four_eyes = False
    approval_needs_four_eyes = True
    allowed_while_suspended = True
    documents = {"power": _("Power of attorney (CSD-PoA)")}

    participant = ParticipantField(own=True)
    username = Username(_("Sign-in name"))
    valid_until = Date(_("Valid until"))
    power_id = Quantity(_("Number in the register")).computed(0)

    def check(self, act: Act) -> None:
        if not self.participant.users.filter(username=self.username).exists():
            raise Unknown("This organisation has no such user.", field="username")
        if self.valid_until < act.day:
            raise TooLate("That date has passed.", field="valid_until")

    def ends_access(self, act: Act, step: str = "") -> bool:
        administrator = User.objects.filter(pk=act.actor.user_id or 0, is_administrator=True)
        return step == "revoke" and (act.actor.is_staff or administrator.exists())

    def grant(self, act: Act) -> None:
        user = User.objects.get(username=self.username)
        self.power_id = PowerOfAttorney.objects.create(user=user, valid_until=self.valid_until).pk

    def undo_grant(self, act: Act) -> None:
        PowerOfAttorney.objects.filter(pk=self.power_id).update(valid_until=act.day - DAY)


class ResponsiblePerson(Revocable):
    name = "responsible_persons"
    title = _("Responsible person")
    group = MEMBERSHIP
    form_code = "CSD-RPA"
    allowed_while_suspended = True

    participant = ParticipantField(own=True)
    person = Text(_("Name"), column="name")
    position = Text(_("Their position"))
    email = Email(_("E-mail"))
    certificate_due = Date(_("Compliance certificate due")).computed()

    @action(_("Call for a certificate"), by=staff, when=[ACTIVE], due_date=Date(_("Due date")))
    def call_for_certificate(self, act: Act, due_date: date) -> None:
        self.certificate_due = due_date
        self.add_note(
            act, msg("A compliance certificate (CSD-RPCC) is due by {day} (2.9.3).", day=due_date)
        )


class ComplianceCertificate(Reviewed):
    name = "compliance_certificates"
    title = _("Compliance certificate")
    group = MEMBERSHIP
    form_code = "CSD-RPCC"
    allowed_while_suspended = True
    documents = {"certificate": _("The certificate, signed by the responsible person")}

    person = RequestField(_("Responsible person"), ResponsiblePerson.name)
    period_end = Date(_("Period ending"))
    exceptions = LongText(_("Exceptions to compliance")).optional("")

    def owner(self) -> str:
        return self.person.sender

    def check(self, act: Act) -> None:
        if self.person.status != ACTIVE:
            raise NotAllowed(
                "That person is not an approved responsible person (2.9.3).", field="person"
            )

    def grant(self, act: Act) -> None:
        person = ResponsiblePerson.of(self.person)
        person.certificate_due = None
        person.save(act)
