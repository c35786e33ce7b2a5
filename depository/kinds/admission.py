"""Becoming a participant, who may sign for one, and leaving (2.3.1, 2.5.1, 2.9.3, 7.6.6)."""

from collections.abc import Collection
from datetime import date

from django.utils.translation import gettext_lazy as _

from core.actors import CSD, Role
from core.acts import Act
from core.calendar import DAY
from core.fields import Choice, Choices, Code, Day, Flag, LongText, Quantity, Text
from core.money import KZT, Money, to_minor
from core.phrases import Phrase, say, word
from core.refusals import Duplicate, NotAllowed, TooLate, Unknown
from depository import notices
from depository.billing import charges
from depository.billing.monthly import price_on
from depository.fields import Bic, Email, ParticipantField, RequestField
from depository.kinds.accounts import open_account, require_idle
from depository.kinds.people import Username, invite, require_free_username
from depository.kinds.register import require_free_bic, require_unreserved, short_bic
from depository.models import Account, Participant, PowerOfAttorney, Request, User
from depository.requests.kinds import COMPLETED, PENDING, REJECTED, Kind, Sender, action, staff
from depository.requests.reviewed import (
    ACTIVE,
    MEMBERSHIP,
    Reviewed,
    Standing,
    because,
    reason_field,
)
from depository.signals import answers, business_outstanding
from ledger.models import Position

# Anyone can apply, so this bounds what a stranger can make the depository store.
MAX_OPEN_APPLICATIONS = 50


class Application(Reviewed):
    name = "applications"
    title = _("Apply to become a participant")
    guidance = _(
        "Documents must be in English, or come with a certified translation. The depository "
        "answers by e-mail (2.3.1)."
    )
    group = MEMBERSHIP
    form_code = "CSD-PAF"
    senders = Sender.APPLICANT | Sender.STAFF
    four_eyes = False  # Its approval is the second pair of eyes.
    service_days = 10
    documents = {
        "agreement": _("Signed Participation Agreement"),
        "constitution": _("Constitutional documents (CSD-AD)"),
        "licences": _("Licences (CSD-AD)"),
        "accounts": _("Latest financial statements (CSD-AD)"),
        "power": _("Power of attorney (CSD-PoA)"),
    }

    code = Code(_("Participant code"), column="participant")
    full_name = Text(_("Name"), column="name")
    roles = Choices(_("Roles"), Participant.ROLES)
    account_types = Choices(_("Accounts to open (CSD-PAOF)"), Account.OWN_TYPES)
    username = Username(_("First user's sign-in name"))
    email = Email(_("E-mail"))
    bic = Bic("BIC").optional("")
    proceedings = LongText(_("Legal or arbitration proceedings")).optional("")
    adverse_matters = LongText(_("Adverse regulatory matters in the last six years")).optional("")
    has_connection = Flag(_("A public IP address, with 512 Kbps for each session"))
    has_it_support = Flag(_("An IT department, or outside support"))
    has_recovery_site = Flag(_("A disaster recovery site"))
    has_continuity_plan = Flag(_("A business continuity plan"))

    def summary(self) -> Phrase:
        return say("{text}", text=self.full_name)

    def validate(self) -> None:
        require_unreserved(self.code)
        self.bic = short_bic(self.bic)

    def check(self, act: Act) -> None:
        if Participant.objects.filter(pk=self.code).exists():
            raise Duplicate("That code is taken. Choose another.", field="participant")
        require_free_username(self.username)
        require_free_bic(self.bic)
        for field, value in self.filled():
            if value is False:
                raise NotAllowed("This is a technical requirement (2.5.1).", field=field.column)
        if "market_maker" in self.account_types and "market_maker" not in self.roles:
            raise NotAllowed(
                "Only a market maker has this type of account (3.1.2).", field="account_types"
            )
        waiting = Request.objects.filter(kind=self.name, is_open=True).count()
        if act.actor.role == Role.APPLICANT and waiting >= MAX_OPEN_APPLICATIONS:
            raise NotAllowed("Too many applications are waiting. Contact the depository.")

    @action(_("Ask for more"), by=staff, question=Text(_("What is needed")))
    def ask(self, act: Act, question: str) -> None:
        self._write_to_applicant(
            act, PENDING, say("The depository asks: {question}", question=question)
        )

    @action(_("Reject"), by=staff, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self._write_to_applicant(act, REJECTED, because(reason))

    @action(_("Approve"), by=staff, awaited=True, four_eyes=True)
    def approve(self, act: Act) -> None:
        super().approve(act)

    def grant(self, act: Act) -> None:
        participant = Participant.objects.create(
            code=self.code, name=self.full_name, roles=self.roles, email=self.email, bic=self.bic
        )
        for kind in self.account_types:
            open_account(participant, kind)
        invite(self.username, self.email, Role.AUTHORISER, participant, is_administrator=True)
        fee = Money(to_minor(price_on("admission", act.day)), KZT)
        charges.record(
            [charges.draft(act, self.code, "admission_fee", self.reference, fee, word("admission"))]
        )
        notices.announce(
            act, say("{participant} has been admitted as a participant.", participant=participant)
        )

    def _write_to_applicant(self, act: Act, status: str, note: Phrase | None) -> None:
        self.move(act, status, note)
        text = say("Your application is {status}. {note}", status=word(status), note=note)
        letter = notices.draft(act, CSD, text, self.request.link)
        letter.address = self.email
        notices.send([letter])


class Power(Standing):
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
    approved_by_two = True
    while_suspended = True
    documents = {"power": _("Power of attorney (CSD-PoA)")}

    participant = ParticipantField(own=True)
    username = Username(_("Sign-in name"))
    valid_until = Day(_("Valid until"))
    power_id = Quantity(_("Number in the register")).kept(0)

    def check(self, act: Act) -> None:
        if not self.participant.users.filter(username=self.username).exists():
            raise Unknown("This organisation has no such user.", field="username")
        if self.valid_until < act.day:
            raise TooLate("That date has passed.", field="valid_until")

    def grant(self, act: Act) -> None:
        user = User.objects.get(username=self.username)
        self.power_id = PowerOfAttorney.objects.create(user=user, valid_until=self.valid_until).pk

    def take_back(self, act: Act) -> None:
        PowerOfAttorney.objects.filter(pk=self.power_id).update(valid_until=act.day - DAY)


class ResponsiblePerson(Standing):
    name = "responsible_persons"
    title = _("Responsible person")
    group = MEMBERSHIP
    form_code = "CSD-RPA"
    while_suspended = True

    participant = ParticipantField(own=True)
    person = Text(_("Name"), column="name")
    position = Text(_("Their position"))
    email = Email(_("E-mail"))
    certificate_due = Day(_("Compliance certificate due")).kept()

    @action(_("Call for a certificate"), by=staff, when=[ACTIVE], due_date=Day(_("Due date")))
    def call_for_certificate(self, act: Act, due_date: date) -> None:
        self.certificate_due = due_date
        self.tell(
            act, say("A compliance certificate (CSD-RPCC) is due by {day} (2.9.3).", day=due_date)
        )


class ComplianceCertificate(Reviewed):
    name = "compliance_certificates"
    title = _("Compliance certificate")
    group = MEMBERSHIP
    form_code = "CSD-RPCC"
    while_suspended = True
    documents = {"certificate": _("The certificate, signed by the responsible person")}

    person = RequestField(_("Responsible person"), ResponsiblePerson.name)
    period_end = Day(_("For the period to"))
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


class StandingChange(Kind):
    name = "participant_statuses"
    title = _("Suspend, reinstate or terminate")
    guidance = _(
        "A suspended participant can take on nothing new, but can still perform its obligations. "
        "Termination needs empty accounts and nothing outstanding (7.6.6)."
    )
    group = MEMBERSHIP
    senders = Sender.STAFF
    supervised = True

    participant = ParticipantField(own=True)
    standing = Choice(_("New status"), Participant.STATUSES, column="status")
    reason = Text(_("Reason"))

    def check(self, act: Act) -> None:
        participant = self.participant
        if participant.status in (self.standing, Participant.TERMINATED):
            raise NotAllowed(
                "{code} is already {status}.",
                code=participant.code,
                status=word(participant.status),
            )
        if self.standing != Participant.TERMINATED:
            return
        require_idle(self._accounts(), None)
        if Position.objects.filter(holder=participant.code, is_cash=True, balance__gt=0).exists():
            raise NotAllowed("It still holds cash, which must be withdrawn first.")
        has_business = any(answers(business_outstanding, participant=participant.code))
        if charges.unpaid().filter(participant=participant).exists() or has_business:
            raise NotAllowed(
                "It still has unpaid charges, open positions or unsettled obligations."
            )

    def start(self, act: Act) -> None:
        self.move(act, COMPLETED, because(self.reason))
        notices.announce(
            act,
            say(
                "{participant} is now {status}.",
                participant=self.participant,
                status=word(self.standing),
            ),
        )
        self.participant.status = self.standing
        self.participant.save()
        if self.standing == Participant.TERMINATED:
            self.participant.accounts.filter(closed_on=None).update(closed_on=act.day)
            self.participant.users.update(is_active=False)

    def _accounts(self) -> Collection[str]:
        return list(self.participant.accounts.values_list("code", flat=True))
