"""The application to become a participant, and admission (CSD Procedures 2.3.1, 2.5.1)."""

from django.utils.translation import gettext_lazy as _

from billing import charges
from billing.fee_schedule import price_on
from core.actors import CSD, Role
from core.acts import Act
from core.fields import Choices, Code, Flag, LongText, Text
from core.messages import Message, label_for, msg
from core.money import KZT, Money, to_minor
from core.refusals import Duplicate, NotAllowed
from depository.account_opening import open_account
from depository.fields import Bic, Email
from depository.kinds.register import require_free_bic, require_not_csd_code, short_bic
from depository.kinds.users import Username, free_username_like, invite
from depository.models import Account, Participant
from depository.notifications import notices
from depository.requests.declarations import Sender, action, staff
from depository.requests.kinds import PENDING, REJECTED
from depository.requests.reviewed import (
    MEMBERSHIP,
    Reviewed,
    reason_field,
    reason_note,
)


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
    four_eyes = False  # Staff's approval serves as the second signature.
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

    def summary(self) -> Message:
        return msg("{text}", text=self.full_name)

    def validate(self) -> None:
        require_not_csd_code(self.code)
        self.bic = short_bic(self.bic)

    def check(self, act: Act) -> None:
        if Participant.objects.filter(pk=self.code).exists():
            raise Duplicate("That code is taken. Choose another.", field="participant")
        require_free_bic(self.bic)
        for field, value in self.filled():
            if value is False:
                raise NotAllowed("This is a technical requirement (2.5.1).", field=field.column)
        if "market_maker" in self.account_types and "market_maker" not in self.roles:
            raise NotAllowed(
                "Only a market maker has this type of account (3.1.2).", field="account_types"
            )

    @action(_("Request more information"), by=staff, question=Text(_("Information needed")))
    def ask(self, act: Act, question: str) -> None:
        self._write_to_applicant(
            act, PENDING, msg("The depository asks: {question}", question=question)
        )

    @action(_("Reject"), by=staff, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self._write_to_applicant(act, REJECTED, reason_note(reason))

    @action(_("Approve"), by=staff, awaited=True, four_eyes=True)
    def approve(self, act: Act) -> None:
        super().approve(act)

    def grant(self, act: Act) -> None:
        participant = Participant.objects.create(
            code=self.code, name=self.full_name, roles=self.roles, email=self.email, bic=self.bic
        )
        for kind in self.account_types:
            open_account(act.day, participant, kind)
        # Applicants are not told which usernames are taken. The invitation gives the final one.
        self.username = free_username_like(self.username)
        invite(self.username, self.email, Role.AUTHORISER, participant, is_administrator=True)
        fee = Money(to_minor(price_on("admission", act.day), KZT), KZT)
        charges.save_charges(
            [
                charges.build_charge(
                    act, self.code, "admission_fee", self.reference, fee, label_for("admission")
                )
            ]
        )
        notices.announce(
            act, msg("{participant} has been admitted as a participant.", participant=participant)
        )

    def _write_to_applicant(self, act: Act, status: str, note: Message | None) -> None:
        self.set_status(act, status, note)
        text = msg("Your application is {status}. {note}", status=label_for(status), note=note)
        notice = notices.draft(act, CSD, text, self.request.link)
        notice.address = self.email
        notices.send([notice])
