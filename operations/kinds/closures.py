"""Requests to close an account, and to suspend, reinstate or terminate a participant (CSD
Procedures 3.4.1, 7.6.6).
"""

from collections.abc import Collection, Mapping

from django.db.models import Q
from django.utils.translation import gettext_lazy as _

from billing import debts
from core.acts import Act
from core.fields import Choice, Text
from core.messages import label_for, msg
from core.money import round_down
from core.refusals import NotAllowed
from corporate import withdrawn_repayments
from corporate.kinds import reorganisations
from corporate.models import Entitlement
from depository.fields import AccountField, ParticipantField
from depository.kinds.lending import LendingAgreement, MarketMakerRegistration
from depository.models import Account, Participant, Request
from depository.models.statuses import RequestStatus
from depository.notifications import notices
from depository.requests.declarations import Sender
from depository.requests.kinds import CANCELLED, COMPLETED, KINDS, PENDING, Kind
from depository.requests.loading import load_all
from depository.requests.reviewed import (
    ACCOUNTS,
    ACTIVE,
    MEMBERSHIP,
    Reviewed,
    Revocable,
    reason_note,
)
from fails import daily_checks
from fails.kinds.facilitation import Facilitation
from futures import clearing
from futures.kinds.trading import DirectTrade
from ledger import reservations
from ledger.models import Position
from operations.kinds.moves import AccountMove
from operations.membership.defaults import open_declarations
from repo import income, orders
from settlement.kinds.give_ups import GiveUp
from settlement.kinds.instructions import Instruction
from settlement.kinds.multicurrency import CurrencyAgreementRequest
from settlement.models import UNSETTLED, Obligation

ENDED_BY_TERMINATION = (
    CurrencyAgreementRequest,
    LendingAgreement,
    MarketMakerRegistration,
    GiveUp,
    Instruction,
    AccountMove,
    DirectTrade,
    Facilitation,
)


def require_closable(act: Act, accounts: Collection[str], apart_from: Request | None) -> None:
    if Position.objects.filter(holder__any=accounts, is_cash=False, balance__gt=0).exists():
        raise NotAllowed("Securities are still held. Transfer or uplift them first (3.4.1).")
    requests = Request.objects.filter(is_open=True, accounts__overlap=list(accounts))
    if other := requests.exclude(pk=apart_from.pk if apart_from else 0).first():
        raise NotAllowed("Request {reference} is still open (3.4.1).", reference=other.reference)
    if Entitlement.objects.filter(account__in=accounts, distribution__is_open=True).exists():
        raise NotAllowed("A distribution has yet to be paid (3.4.1).")
    concerned = Q(seller_account__any=accounts) | Q(buyer_account__any=accounts)
    if Obligation.objects.filter(concerned, status__in=UNSETTLED).exists():
        raise NotAllowed("An obligation has yet to settle (3.4.1).")
    if reorganisations.will_credit(act, accounts):
        raise NotAllowed("A reorganisation is still to be credited to this account (3.4.1).")


class AccountClosure(Reviewed):
    name = "account_closures"
    title = _("Close an account")
    guidance = _("The account must be empty, with nothing outstanding (3.4.1).")
    group = ACCOUNTS
    service_days = 2
    allowed_while_suspended = True

    account = AccountField(_("Account"), own=True)

    def check(self, act: Act) -> None:
        require_closable(act, [self.account.code], getattr(self, "request", None))

    def grant(self, act: Act) -> None:
        reservations.require_unreserved(reservations.row_subject(Account, self.account.code))
        self.account.closed_on = act.day
        self.account.save()


class ParticipantStatusChange(Kind):
    name = "participant_statuses"
    title = _("Suspend, reinstate or terminate")
    guidance = _(
        "A suspended participant cannot take on new business, but can still perform its "
        "obligations. Termination needs empty accounts and nothing outstanding (7.6.6)."
    )
    group = MEMBERSHIP
    senders = Sender.STAFF
    supervised = True

    participant = ParticipantField(own=True)
    standing = Choice(_("New status"), Participant.STATUSES, column="status")
    reason = Text(_("Reason"))

    def current_values(self, act: Act) -> Mapping[str, object]:
        return {"standing": self.participant.status}

    def signs_current_values(self, act: Act) -> bool:
        return self.standing != Participant.SUSPENDED

    def check(self, act: Act) -> None:
        participant = self.participant
        if participant.status in (self.standing, Participant.TERMINATED):
            raise NotAllowed(
                "{code} is already {status}.",
                code=participant.code,
                status=label_for(participant.status),
            )
        if self.standing == Participant.ACTIVE and open_declarations(participant.code).exists():
            raise NotAllowed("The participant is in default. Lift the default first.")
        if self.standing != Participant.TERMINATED:
            return
        require_closable(act, self._accounts(), None)
        cash = Position.objects.filter(holder=participant.code, is_cash=True, balance__gt=0)
        # No bank can pay out a stored fraction of a yen.
        if any(round_down(one.balance, one.asset) for one in cash):
            raise NotAllowed("The participant still holds cash, which must be withdrawn first.")
        if debt := debts.debt_barring_termination(participant.code):
            raise NotAllowed(
                "A debt is still open: {debtor} owes {creditor} {money} ({kind}).",
                debtor=debt.debtor,
                creditor=debt.creditor,
                money=debt.money,
                kind=label_for(debt.kind),
            )
        if income.awaits_income(act, participant.code):
            raise NotAllowed(
                "In one of the participant's repos, the buyer has not yet passed on income."
            )
        if withdrawn_repayments.may_be_charged(act, participant.code):
            raise NotAllowed(
                "One of the participant's trades was priced for a partial redemption that has not "
                "been paid."
            )
        daily_checks.require_may_leave(participant.code)
        own = Q(payer=participant.code) | Q(payee=participant.code)
        unsettled = Obligation.objects.filter(own, status__in=UNSETTLED)
        if unsettled.exists() or clearing.has_positions(participant.code):
            raise NotAllowed("The participant still has open positions or unsettled obligations.")

    def start(self, act: Act) -> None:
        self.set_status(act, COMPLETED, reason_note(self.reason))
        notices.announce(
            act,
            msg(
                "{participant} is now {status}.",
                participant=self.participant,
                status=label_for(self.standing),
            ),
        )
        self.participant.status = self.standing
        self.participant.save()
        if self.standing == Participant.SUSPENDED:
            orders.withdraw_all(act, self.participant.code, msg("Its sender is suspended."))
        if self.standing == Participant.TERMINATED:
            self.participant.accounts.filter(closed_on=None).update(closed_on=act.day)
            self.participant.users.update(is_active=False)
            self._end_what_names_it(act)
            for declaration in load_all(open_declarations(self.participant.code)):
                declaration.set_status(act, RequestStatus.TERMINATED)

    def _end_what_names_it(self, act: Act) -> None:
        """End the participant's agreements, applications and offers. None awaits settlement."""
        code = self.participant.code
        why = msg("The participation of {code} has ended.", code=code)
        kinds = [kind.name for kind in ENDED_BY_TERMINATION]
        reviewed = [name for name, kind in KINDS.items() if issubclass(kind, Reviewed)]
        applications = Q(kind__in=reviewed, status=PENDING, sender=code)
        named = Q(kind__in=kinds, parties__contains=[code])
        rows = Request.objects.filter(named | applications, is_open=True)
        for request in load_all(rows.order_by("pk")):
            if isinstance(request, Revocable) and request.status == ACTIVE:
                request.undo_grant(act)
                request.set_status(act, RequestStatus.REVOKED, why)
            else:
                request.abandon(act, CANCELLED, why)

    def _accounts(self) -> Collection[str]:
        return list(self.participant.accounts.values_list("code", flat=True))
