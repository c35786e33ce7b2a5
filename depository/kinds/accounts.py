"""Opening and amending accounts (3.1.2)."""

from itertools import count

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.events import Event
from core.fields import Choice, Code, Day, Flag, Text
from core.phrases import say
from core.refusals import Duplicate, Invalid, NotAllowed
from depository.fields import AccountField, ParticipantField
from depository.kinds.register import require_unreserved, second_nominee_account
from depository.models import Account, Participant
from depository.notices import notify
from depository.requests.reviewed import ACCOUNTS, Reviewed

LETTERS = dict(zip(Account.TYPES, "HOFSMN", strict=True))

confirmer_changed = Event[[Act, Account]]()


def open_account(participant: Participant, kind: str, code: str = "", **details: object) -> Account:
    stem = f"{participant.code[:26]}-{LETTERS[kind]}"
    taken = set(Account.objects.filter(code__startswith=stem).values_list("code", flat=True))
    candidates = (f"{stem}{number if number > 1 else ''}" for number in count(1))
    code = code or next(candidate for candidate in candidates if candidate not in taken)
    return Account.objects.create(code=code, participant=participant, type=kind, **details)


class Opening(Reviewed):
    group = ACCOUNTS
    service_days = 2

    participant = ParticipantField(own=True)
    code = Code(
        _("Account code"), column="account", hint=_("Leave it empty to have one assigned.")
    ).optional("")

    def validate(self) -> None:
        require_unreserved(self.code, "account")

    def check(self, act: Act) -> None:
        if Account.objects.filter(pk=self.code).exists():
            raise Duplicate("That code is taken. Choose another.", field="account")

    def open(self, act: Act, kind: str, **details: object) -> None:
        self.code = open_account(self.participant, kind, self.code, **details).code
        notify(
            act, [self.owner()], say("Account {code} is open.", code=self.code), self.request.link
        )


class AccountOpening(Opening):
    name = "account_openings"
    title = _("Open an account")
    guidance = _("An account in your own name. Staff answer within two business days (3.1.2).")
    form_code = "CSD-PAOF"

    type = Choice(_("Type"), Account.OWN_TYPES)

    def check(self, act: Act) -> None:
        super().check(act)
        if self.type == "market_maker" and "market_maker" not in self.participant.roles:
            raise NotAllowed("Only a market maker has this type of account (3.1.2).", field="type")

    def grant(self, act: Act) -> None:
        self.open(act, self.type)


class NomineeOpening(Opening):
    name = "nominee_accounts"
    title = _("Open a client's nominee account")
    guidance = _(
        "One for each client, once you have completed its KYC. Staff answer within two business "
        "days (3.1.2)."
    )
    form_code = "CSD-IAO"

    nin = Code(_("Client's NIN"))
    holder = Text(_("Client's name"))
    id_expires = Day(_("Identity document expires")).optional()

    def check(self, act: Act) -> None:
        super().check(act)
        nominees = self.participant.accounts.filter(type=Account.NOMINEE, closed_on=None)
        if existing := nominees.filter(nin=self.nin).first():
            raise second_nominee_account(self.nin, existing.code)

    def grant(self, act: Act) -> None:
        self.open(
            act, Account.NOMINEE, nin=self.nin, holder=self.holder, id_expires=self.id_expires
        )


class BulkNomineeOpening(NomineeOpening):
    name = "bulk_accounts"
    title = _("Open nominee accounts in bulk")
    guidance = _("Upload the Excel form. Staff answer within three business days (3.1.2).")
    form_code = "CSD-BUNA"
    service_days = 3


class AccountAmendment(Reviewed):
    name = "account_amendments"
    title = _("Amend an account")
    guidance = _("Fields left empty stay as they are.")
    group = ACCOUNTS
    service_days = 2
    while_suspended = True
    approved_by_two = True

    account = AccountField(_("Account"), own=True)
    holder = Text(_("Client's name")).optional()
    id_expires = Day(_("Identity document expires")).optional()
    confirmer = ParticipantField(
        _("Confirmer"), hint=_("Name yourself to do without one.")
    ).optional()
    settles_in_part = Flag(
        _("Allow partial settlement"), hint=_("It applies when both accounts of a trade allow it.")
    ).optional()

    def validate(self) -> None:
        if len(list(self.filled())) == 1:
            raise Invalid("Fill in at least one change.")

    def grant(self, act: Act) -> None:
        changes = {field.name: value for field, value in self.filled() if field.name != "account"}
        if self.confirmer == self.account.participant:
            changes["confirmer"] = None
        Account.objects.filter(pk=self.account.pk).update(**changes)
        if self.confirmer:
            self.account.refresh_from_db()
            confirmer_changed(act, self.account)
