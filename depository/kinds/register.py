"""Requests by which staff load the register: participants, accounts and opening balances."""

from collections.abc import Collection, Sequence
from typing import ClassVar, NamedTuple, Self

from django.db import models
from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.events import Event
from core.fields import Choice, Choices, Code, Date, Quantity, Text
from core.refusals import Duplicate, Invalid, NotAllowed
from corporate.models import Entitlement
from depository import account_opening
from depository.fields import (
    AccountField,
    Bic,
    Email,
    ParticipantField,
    ProductField,
)
from depository.models import Account, Participant
from depository.requests.bulk import BulkKind
from depository.requests.debits import Debit, depository_debit
from depository.requests.reviewed import ACCOUNTS, MEMBERSHIP, SECURITIES
from ledger import backdating, reservations
from ledger.journal import Move, post
from ledger.models import REGISTRY, Position


def already_registered(key: str) -> Duplicate:
    return Duplicate("{key} is already on record with other details.", key=key)


def require_not_csd_code(code: str, field: str = "participant") -> None:
    if code == CSD:
        raise Invalid("The code CSD is reserved for the depository.", field=field)


def short_bic(bic: str) -> str:
    """The branch code XXX means the head office, as no branch code does. One spelling is kept."""
    return bic[:8] if bic[8:] == "XXX" else bic


def require_free_bic(bic: str) -> None:
    if bic and Participant.objects.filter(bic=bic).exists():
        raise bic_taken(bic)


def bic_taken(bic: str) -> Duplicate:
    return Duplicate("The BIC {bic} belongs to another participant.", field="bic", bic=bic)


# What is on record or in an earlier row: objects by their keys, and whatever else must be unique.
Registered = dict[object, object]


class Registration(BulkKind[Registered]):
    """A file row that becomes one object of the register. Loading it again changes nothing."""

    model: ClassVar[type[models.Model]]

    def details(self) -> dict[str, object]:
        raise NotImplementedError

    def keys(self, sender: str) -> Collection[str]:
        return [reservations.reservation_key(self.name, str(self.details()["pk"]))]

    @classmethod
    def row_context(cls, act: Act, rows: Sequence[Self]) -> Registered:
        keys = [row.details()["pk"] for row in rows]
        return {known.pk: known for known in cls.model._default_manager.filter(pk__any=keys)}

    def check_row(self, act: Act, row_context: Registered) -> bool:
        details = self.details()
        if known := row_context.get(details["pk"]):
            if any(getattr(known, name) != value for name, value in details.items()):
                raise already_registered(str(details["pk"]))
            return False
        self.check_new_row(row_context)
        row_context[details["pk"]] = self.model(**details)
        return True

    def check_new_row(self, row_context: Registered) -> None:
        pass

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        objects = (cls.model(**row.details()) for row in rows)
        cls.model._default_manager.bulk_create(objects, batch_size=2000)


class NewParticipant(Registration):
    name = "participants"
    title = _("Register a participant")
    guidance = _("For an organisation that is already admitted. A newcomer applies with CSD-PAF.")
    group = MEMBERSHIP
    model = Participant

    code = Code(_("Participant code"), column="participant")
    full_name = Text(_("Name"), column="name")
    roles = Choices(_("Roles"), Participant.ROLES)
    email = Email(_("E-mail for notices")).optional("")
    bic = Bic("BIC").optional("")

    def validate(self) -> None:
        require_not_csd_code(self.code)
        self.bic = short_bic(self.bic)

    def details(self) -> dict[str, object]:
        return {
            "pk": self.code,
            "name": self.full_name,
            "roles": self.roles,
            "email": self.email,
            "bic": self.bic,
        }

    def check_new_row(self, row_context: Registered) -> None:
        require_free_bic(self.bic)
        if self.bic and row_context.setdefault(("bic", self.bic), self.code) != self.code:
            raise bic_taken(self.bic)


class NewAccount(Registration):
    name = "accounts"
    title = _("Register an account")
    group = ACCOUNTS
    model = Account

    code = Code(_("Account code"), column="account")
    participant = ParticipantField()
    type = Choice(_("Type"), Account.TYPES)
    nin = Code(_("Client's NIN")).optional("")
    holder = Text(_("Client's name")).optional("")
    id_expires = Date(_("Identity document expires")).optional()
    confirmer = ParticipantField(_("Confirmer")).optional()

    def validate(self) -> None:
        require_not_csd_code(self.code, "account")
        if self.type == Account.NOMINEE and not self.nin:
            raise Invalid("A nominee account needs its client's NIN (3.1.2).", field="nin")

    def details(self) -> dict[str, object]:
        return {
            "pk": self.code,
            "participant_id": self.participant.code,
            "type": self.type,
            "nin": self.nin,
            "holder": self.holder,
            "id_expires": self.id_expires,
            "confirmer_id": self.confirmer.code if self.confirmer else None,
        }

    def keys(self, sender: str) -> Collection[str]:
        return account_opening.account_keys(self.code, self.participant, self.type, self.nin)

    @classmethod
    def row_context(cls, act: Act, rows: Sequence[Self]) -> Registered:
        nominees = Account.objects.filter(
            type=Account.NOMINEE, closed_on=None, nin__any=[row.nin for row in rows if row.nin]
        )
        clients = {(account.participant_id, account.nin): account.code for account in nominees}
        return super().row_context(act, rows) | clients

    def check_new_row(self, row_context: Registered) -> None:
        if self.type == Account.NOMINEE:
            if existing := row_context.get((self.participant.code, self.nin)):
                raise second_nominee_account(self.nin, str(existing))
            row_context[self.participant.code, self.nin] = self.code

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        opened = (Account(opened_on=act.day, **row.details()) for row in rows)
        Account.objects.bulk_create(opened, batch_size=2000)


def second_nominee_account(nin: str, existing: str) -> NotAllowed:
    return NotAllowed(
        "Client {nin} already has nominee account {account} with this participant (3.1.2).",
        field="nin",
        nin=nin,
        account=existing,
    )


class Holdings(NamedTuple):
    by_account_and_isin: dict[tuple[str, str], int]
    is_market_running: bool


# Sent before opening balances load. A subscriber refuses if it has business with no posting yet.
taking_opening_balances: "Event[[Act]]" = Event()


def _is_market_running(act: Act) -> bool:
    try:
        taking_opening_balances(act)
    except NotAllowed:
        return True
    return backdating.has_done_business() or Entitlement.objects.exists()


class OpeningBalance(BulkKind[Holdings]):
    name = "holdings"
    title = _("Opening balance")
    guidance = _("For migrating existing holdings before going live. After that, use a lodgement.")
    group = SECURITIES

    account = AccountField(_("Account"))
    product = ProductField()
    quantity = Quantity(_("Quantity"))

    @classmethod
    def row_context(cls, act: Act, rows: Sequence[Self]) -> Holdings:
        held = Position.objects.filter(holder__any={row.account.code for row in rows})
        sizes = {(h, a): size for h, a, size in held.values_list("holder", "asset", "balance")}
        return Holdings(sizes, _is_market_running(act))

    def check_row(self, act: Act, row_context: Holdings) -> bool:
        key, held = (self.account.code, self.product.isin), row_context.by_account_and_isin
        if held.get(key) == self.quantity:
            return False
        if row_context.is_market_running:
            raise NotAllowed(
                "The depository is live, so no opening balance can be added. Use a lodgement."
            )
        if key in held:
            raise already_registered(" ".join(key))
        self.account.require_open()
        self.product.require_live()
        held[key] = self.quantity
        return True

    def movements(self, act: Act) -> Sequence[Move]:
        return [Move(REGISTRY, self.account.code, self.product.isin, self.quantity)]

    def debits(self, act: Act) -> Collection[Debit]:
        return [depository_debit(REGISTRY, self.product.isin)]

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        moves = (Move(REGISTRY, row.account.code, row.product.isin, row.quantity) for row in rows)
        # A file's rows have no stored request. Their journal entry names the upload.
        reference = rows[0].reference if hasattr(rows[0], "request") else ""
        post(act, "opening_balance", reference, moves)
