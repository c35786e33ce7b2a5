"""Requests to open and amend accounts (Procedures 3.1.2)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Self

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.events import Event
from core.fields import Choice, Code, Date, Flag, Text
from core.messages import Translatable, msg
from core.refusals import Duplicate, Invalid, NotAllowed
from depository.account_opening import nominee_accounts, open_account
from depository.fields import AccountField, ParticipantField
from depository.kinds.register import require_not_csd_code, second_nominee_account
from depository.models import Account, Request
from depository.notifications.notices import notify
from depository.requests.kinds import PENDING, acts_as
from depository.requests.reviewed import ACCOUNTS, Reviewed

confirmer_changed = Event[[Act, Account]]()


class BaseAccountOpening(Reviewed):
    group = ACCOUNTS
    service_days = 2

    participant = ParticipantField(own=True)
    code = Code(
        _("Account code"), column="account", hint=_("Leave this empty to have a code assigned.")
    ).optional("")

    @classmethod
    def prefetch(cls, act: Act, requests: Sequence[Self]) -> None:
        cls.prefetch_stored(requests)

    @classmethod
    def prefetch_stored(cls, requests: Sequence[Self]) -> None:
        unit_of_work.load(Account, [one.code for one in requests if one.code])

    def validate(self) -> None:
        require_not_csd_code(self.code, "account")

    def check(self, act: Act) -> None:
        if self.code and unit_of_work.load(Account, [self.code]):
            raise Duplicate("That code is taken. Choose another.", field="account")

    def open(self, act: Act, kind: str, **details: object) -> None:
        self.code = open_account(act.day, self.participant, kind, self.code, **details).code
        if self.is_announced():
            text = msg("Account {code} is open.", code=self.code)
            notify(act, [self.owner()], text, self.request.link)


class AccountOpening(BaseAccountOpening):
    name = "account_openings"
    title = _("Open an account")
    guidance = _("An account in your own name. Staff answer within two business days (3.1.2).")
    form_code = "CSD-PAOF"

    type = Choice(_("Type"), Account.OWN_TYPES)

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        if acts_as(act, "market_maker"):
            return {}
        return {"type": [one for one in Account.OWN_TYPES if one != "market_maker"]}

    def check(self, act: Act) -> None:
        super().check(act)
        if self.type == "market_maker" and "market_maker" not in self.participant.roles:
            raise NotAllowed("Only a market maker has this type of account (3.1.2).", field="type")

    def grant(self, act: Act) -> None:
        self.open(act, self.type)


class NomineeOpening(BaseAccountOpening):
    name = "nominee_accounts"
    title = _("Open a client's nominee account")
    guidance = _(
        "One for each client, once you have completed its KYC. Staff answer within two business "
        "days (3.1.2)."
    )
    form_code = "CSD-IAO"

    nin = Code(_("Client's NIN"))
    holder = Text(_("Client's name"))
    id_expires = Date(_("Identity document expires")).optional()

    @classmethod
    def prefetch_stored(cls, requests: Sequence[Self]) -> None:
        super().prefetch_stored(requests)
        nominee_accounts((one.participant.code, one.nin) for one in requests)

    def check(self, act: Act) -> None:
        super().check(act)
        client = (self.participant.code, self.nin)
        if existing := nominee_accounts([client])[client]:
            raise second_nominee_account(self.nin, existing)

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

    cause = Text(_("Cause")).computed("")

    def file(self) -> Request | None:
        number = self.request.part_of_id
        return unit_of_work.get(Request, number) if number else None

    def facts(self) -> list[tuple[Translatable, object]]:
        file = self.file()
        return [*super().facts(), *([(_("File"), file.link)] if file else [])]

    def is_announced(self) -> bool:
        """While its file is being imported or carried out, one notice for the file replaces this
        one.
        """
        file = self.file()
        return not (file and file.is_open and file.status != PENDING)

    def update_queue(self, act: Act) -> None:
        super().update_queue(act)
        if self.request.part_of_id:  # The file waits in staff's queue instead of its rows.
            self.request.waiting_on = sorted(self.request.unsigned)


class AccountAmendment(Reviewed):
    name = "account_amendments"
    title = _("Amend an account")
    guidance = _("Fields left empty stay as they are.")
    group = ACCOUNTS
    service_days = 2
    allowed_while_suspended = True
    approval_needs_four_eyes = True

    account = AccountField(_("Account"), own=True)
    holder = Text(_("Client's name")).optional()
    id_expires = Date(_("Identity document expires")).optional()
    confirmer = ParticipantField(
        _("Confirmer"), hint=_("Choose your own organisation to have no confirmer.")
    ).optional()
    settles_in_part = Flag(
        _("Allow partial settlement"), hint=_("It applies when both accounts of a trade allow it.")
    ).optional()

    def current_values(self, act: Act) -> Mapping[str, object]:
        changing = (field.name for field, _new in self.filled() if field.name != "account")
        return {name: getattr(self.account, name) for name in changing}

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
