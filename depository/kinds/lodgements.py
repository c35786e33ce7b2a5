"""Lodgements and uplifts: securities deposited from their registry, and withdrawn to it (Procedures
3.5.1, 3.7.1).
"""

from collections.abc import Collection, Iterator, Sequence

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.fields import Date, Flag, Quantity, Text
from core.messages import Message, msg
from core.refusals import NotAllowed
from depository.fields import AccountField, ProductField
from depository.models.statuses import RequestStatus
from depository.pledges import locking_securities
from depository.requests.debits import Debit, DebitRight, depository_debit, securities_debit
from depository.requests.declarations import action, staff
from depository.requests.kinds import APPROVED, COMPLETED, PENDING
from depository.requests.reviewed import SECURITIES, Reviewed
from ledger.balances import PositionKey, free
from ledger.journal import Lock, Move, post
from ledger.models import REGISTRY

INCOMPLETE, FAILED = RequestStatus.INCOMPLETE, RequestStatus.FAILED


class RegistryTransfer(Reviewed):
    group = SECURITIES
    form_code = "Reg-CSD-ETF"

    account = AccountField(_("Account"), own=True)
    product = ProductField()
    quantity = Quantity(_("Quantity"))
    transfer_date = Date(_("Proposed date of transfer")).optional()
    registry_account = Text(_("Account at the registry")).optional("")
    confirmed = Quantity(_("Confirmed by the registry")).computed()

    @property
    def size(self) -> int:
        return self.quantity if self.confirmed is None else self.confirmed

    def summary(self) -> Message:
        return msg(
            "{quantity} of {isin}, account {account}",
            quantity=self.quantity,
            isin=self.product.isin,
            account=self.account,
        )

    def book(self, act: Act, quantity: int) -> None:
        raise NotImplementedError

    def moved(self, act: Act) -> Collection[Debit]:
        raise NotImplementedError

    @action(_("Approve"), by=staff, awaited=True)
    def approve(self, act: Act) -> None:
        self.require_active_sender()
        self.grant(act)
        self.set_status(act, APPROVED)

    def _confirmed_debits(self, act: Act, quantity: int | None) -> Collection[Debit]:
        return self.moved(act)

    @action(
        _("Record the registry's confirmation"),
        by=staff,
        when=[APPROVED],
        awaited=True,
        debits=_confirmed_debits,
        quantity=Quantity(
            _("Quantity confirmed"),
            zero=True,
            hint=_(
                "Leave this empty to confirm the whole quantity. Enter 0 if the transfer failed."
            ),
        ).optional(),
    )
    def confirm(self, act: Act, quantity: int | None) -> None:
        confirmed = self.quantity if quantity is None else quantity
        if confirmed > self.quantity:
            raise NotAllowed("The maximum is {limit}.", field="quantity", limit=self.quantity)
        self.book(act, confirmed)
        self.confirmed = confirmed
        self.set_status(
            act,
            COMPLETED if confirmed == self.quantity else INCOMPLETE if confirmed else FAILED,
            msg("The registry confirmed {part} of {whole}.", part=confirmed, whole=self.quantity),
        )


class Lodgement(RegistryTransfer):
    name = "lodgements"
    title = _("Lodgement")
    guidance = _("Your account is credited once the registry confirms the transfer (3.5.1).")
    allowed_while_suspended = True

    def anomalies(self, act: Act) -> Iterator[Message]:
        if act.actor.is_staff and 0 < (held := -free(REGISTRY, self.product.isin)) < self.quantity:
            yield msg(
                "The quantity is more than the depository's whole holding of {held}.", held=held
            )

    def movements(self, act: Act) -> Sequence[Move]:
        return [Move(REGISTRY, self.account.code, self.product.isin, self.size)]

    def moved(self, act: Act) -> Collection[Debit]:
        return [depository_debit(REGISTRY, self.product.isin)]

    def book(self, act: Act, quantity: int) -> None:
        move = Move(REGISTRY, self.account.code, self.product.isin, quantity)
        post(act, "lodgement", self.reference, [move])


class Uplift(RegistryTransfer):
    name = "uplifts"
    title = _("Uplift")
    guidance = _(
        "The quantity must be free when staff approve. It stays locked until the registry "
        "confirms (3.7.1)."
    )

    to_another_depository = Flag(
        _("The securities go to another depository"),
        hint=_("The issuer must then confirm in writing first (5.3.2)."),
    ).optional()
    issuer_confirmation = Text(_("Issuer's confirmation")).computed("")

    def awaits_issuer(self, act: Act) -> bool:
        return bool(self.to_another_depository) and not self.issuer_confirmation

    @action(
        _("Record the issuer's confirmation"),
        by=staff,
        only_if=awaits_issuer,
        confirmation=Text(_("Registry's reference")),
    )
    def issuer_confirmed(self, act: Act, confirmation: str) -> None:
        self.issuer_confirmation = confirmation
        self.add_note(act, msg("The issuer has confirmed."))

    def movements(self, act: Act) -> Sequence[Move]:
        return [Move(self.account.code, REGISTRY, self.product.isin, self.size)]

    def cover_needed(self) -> tuple[PositionKey, int] | None:
        source = (self.account.code, self.product.isin)
        return (source, self.quantity) if self.status == PENDING else None

    def moved(self, act: Act) -> Collection[Debit]:
        return [securities_debit(self.account, self.product, DebitRight.INSTRUCTION)]

    @action(_("Approve"), by=staff, awaited=True, debits=moved)
    def approve(self, act: Act) -> None:
        super().approve(act)

    def grant(self, act: Act) -> None:
        if self.awaits_issuer(act):
            raise NotAllowed("Record the issuer's written confirmation first (5.3.2, item 14).")
        locking_securities(self.account.code, self.product.isin)
        post(act, "uplift", self.reference, locks=[self._lock(self.quantity)])

    def book(self, act: Act, quantity: int) -> None:
        move = Move(self.account.code, REGISTRY, self.product.isin, quantity)
        post(act, "uplift", self.reference, [move], [self._lock(-self.quantity)])

    def abandon(self, act: Act, status: str, why: Message) -> None:
        if self.status == APPROVED:
            self.book(act, 0)
        super().abandon(act, status, why)

    def _lock(self, change: int) -> Lock:
        return Lock(self.account.code, self.product.isin, change, self.request.subject)
