"""Base kinds for the commonest workflow: a participant asks, and staff approve or reject."""

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.fields import Field, Text
from core.messages import Message, msg
from depository.models import Participant
from depository.models.statuses import RequestStatus
from depository.requests.declarations import action, sender, staff
from depository.requests.kinds import CANCELLED, COMPLETED, PENDING, REJECTED, Kind
from depository.requests.storage import R

ACTIVE = RequestStatus.ACTIVE

SECURITIES, CASH, ACCOUNTS = _("Securities"), _("Cash"), _("Accounts")
SETTLEMENT, MEMBERSHIP = _("Settlement"), _("Participation")
MARKET, RULES, BILLING = _("Market data"), _("Rules and calendar"), _("Billing")


def reason_field() -> Field[str]:
    return Text(_("Reason")).asked("")


def reason_note(reason: str) -> Message | None:
    return msg("Reason: {reason}", reason=reason) if reason else None


class Reviewed(Kind[R]):
    granted_status = COMPLETED
    # Whether granting it redirects value, or confers a right to move some.
    approval_needs_four_eyes = False

    def grant(self, act: Act) -> None:
        """Do what was asked."""

    def require_active_sender(self) -> None:
        """The sender may have been suspended since it asked."""
        if not self.allowed_while_suspended:
            for participant in unit_of_work.load(Participant, [self.request.sender]).values():
                participant.require_active()

    def _needs_two_approvers(self) -> bool:
        return self.approval_needs_four_eyes

    @action(_("Approve"), by=staff, awaited=True, four_eyes=_needs_two_approvers)
    def approve(self, act: Act) -> None:
        self.require_active_sender()
        self.check(act)
        self.require_usable_objects()
        self.require_documents(act)
        self.grant(act)
        self.set_status(act, self.granted_status)

    @action(_("Reject"), by=staff, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self.set_status(act, REJECTED, reason_note(reason))

    @action(_("Cancel"), by=sender)
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)


class Revocable(Reviewed[R]):
    """Once approved it stays in force, until its parties or the depository revoke it."""

    granted_status = ACTIVE
    open_statuses = (PENDING, ACTIVE)

    def undo_grant(self, act: Act) -> None:
        """Undo what `grant` did."""

    def parties_and_staff(self) -> list[str]:
        return [*self.parties(), CSD]

    @action(_("Revoke"), by=parties_and_staff, when=[ACTIVE], four_eyes=True, reason=reason_field())
    def revoke(self, act: Act, reason: str) -> None:
        self.undo_grant(act)
        self.set_status(act, RequestStatus.REVOKED, reason_note(reason))
