"""The request to move some or all of a participant's accounts to another participant."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.documents import Block, Note, Table
from core.fields import Choice, Code, Field, Text
from core.messages import Message, Translatable, label_for, msg
from core.refusals import Forbidden, Invalid, NotAllowed, Unknown
from depository.fields import ParticipantField
from depository.models import Account, MovingAccount, Participant
from depository.models.statuses import RequestStatus
from depository.requests.debits import Debit, DebitRight
from depository.requests.declarations import Sender, action, sender, staff
from depository.requests.kinds import CANCELLED, COMPLETED, PENDING, REJECTED, Kind
from depository.requests.reviewed import ACCOUNTS, reason_field, reason_note
from ledger import reservations
from ledger.models import Posting
from operations.membership import account_moves

AGREED = RequestStatus.AGREED
NAMED, CLIENTS, ALL = SCOPES = ("named", "clients", "all")


class CodeListField(Field[list[str]]):
    def read(self, text: str) -> list[str]:
        return sorted({Code(self.label).read(part) for part in re.findall(r"[^\s,;]+", text)})

    def write(self, value: list[str]) -> str:
        return " ".join(value)


class AccountMove(Kind):
    name = "account_moves"
    title = _("Move accounts to another participant")
    guidance = _(
        "The receiver agrees, and then two members of staff approve. Holdings and pledges pass to "
        "new accounts, and the old ones close. Cash stays. Staff can send it for a suspended "
        "participant."
    )
    group = ACCOUNTS
    senders = Sender.PARTICIPANT | Sender.STAFF
    open_statuses = (PENDING, AGREED)
    service_days = 2
    allowed_while_suspended = True

    participant = ParticipantField(own=True)
    receiver = ParticipantField(_("Receiving participant"))
    scope = Choice(_("Which accounts"), SCOPES)
    accounts = CodeListField(
        _("Accounts"), hint=_("For “named”: codes, separated by spaces.")
    ).optional([])
    leave_out = CodeListField(_("Accounts to leave out")).optional([])
    reason = Text(_("Reason"))

    def taker(self) -> str:
        return self.receiver.code

    def taker_and_staff(self) -> list[str]:
        return [self.taker(), CSD]

    def parties(self) -> Collection[str]:
        return [self.owner(), self.taker()]

    def summary(self) -> Message:
        return msg(
            "Accounts of {giver} to {taker}: {which}",
            giver=self.owner(),
            taker=self.taker(),
            which=self.accounts[:5] or label_for(self.scope),
        )

    def validate(self) -> None:
        if self.participant == self.receiver:
            raise Invalid("Name another participant.", field="receiver")
        if bool(self.accounts) != (self.scope == NAMED):
            raise Invalid(
                "List accounts only if you chose “named”, and then at least one.", field="accounts"
            )

    def check(self, act: Act) -> None:
        if self.sender_party(act) == CSD and self.participant.status == Participant.ACTIVE:
            raise Forbidden(
                "{code} is not suspended, so it must ask for the move itself.", code=self.owner()
            )
        self.receiver.require_active()
        for column, codes in (("accounts", self.accounts), ("leave_out", self.leave_out)):
            own = self.participant.accounts.filter(code__any=codes).values_list("code", flat=True)
            if strange := set(codes).difference(own):
                raise Unknown(
                    "{participant} has no account {code}.",
                    field=column,
                    participant=self.owner(),
                    code=min(strange),
                )
        if not (plan := self._plan()).accounts:
            raise NotAllowed("There is no open account to move.")
        plan.require_free()

    def start(self, act: Act) -> None:
        # The list is fixed now, so that the receiver gets no account that it has not seen.
        for code in self._plan().codes:
            unit_of_work.append(MovingAccount(request_id=self.request.pk, account_id=code))
        self.set_status(act, PENDING)

    def signed_details(self, act: Act) -> object:
        """The accounts are signed for, so one opened between two signatures cannot move unseen."""
        return sorted(self._plan().codes)

    def preview_details(self, act: Act) -> Sequence[Block]:
        plan = self._plan()
        held = ((code, isin, size) for code, isin, size, _locked in plan.holdings)
        note = msg(
            "Accounts: {accounts}. Holdings: {holdings}. Requests that wait on these accounts "
            "will be cancelled.",
            accounts=len(plan.accounts),
            holdings=len(plan.holdings),
        )
        blocks: list[Block] = [Note(note), _table(_("Time to change"), plan.accounts, held, {})]
        if plan.pledges:
            codes = set(plan.codes)
            rows = [
                (
                    one.product_id,
                    one.locked,
                    one.debtor_account_id if one.debtor_account_id in codes else "",
                    one.secured_account_id if one.secured_account_id in codes else "",
                )
                for one in plan.pledges
            ]
            columns: list[Translatable] = [
                "ISIN",
                _("Locked now"),
                _("Debtor's account"),
                _("Secured party's account"),
            ]
            blocks.append(Table(_("Pledges that are carried over"), columns, rows))
        return blocks

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status == COMPLETED:
            return [self._what_moved()]
        is_shown_already = act.actor.party in self.request.unsigned
        return self.preview_details(act) if self.request.is_open and not is_shown_already else []

    @action(_("Agree"), by=taker, awaited=True, preview_details=preview_details)
    def agree(self, act: Act) -> None:
        self.receiver.require_active()
        self.set_status(act, AGREED)

    def holdings(self, act: Act) -> Collection[Debit]:
        right = DebitRight.RULE if self.request.sender == CSD else DebitRight.INSTRUCTION
        return [Debit((one[0], one[1]), self.owner(), right) for one in self._plan().holdings]

    @action(
        _("Approve"),
        by=staff,
        when=[AGREED],
        awaited=True,
        debits=holdings,
        preview_details=preview_details,
    )
    def approve(self, act: Act) -> None:
        self.check(act)
        plan = self._plan()
        moved = (reservations.row_subject(Account, code) for code in plan.codes)
        reservations.require_all_unreserved(moved)
        account_moves.move_accounts(act, plan, self.request)
        note = msg(
            "{count} {count:account|accounts} moved. The request's page lists the new codes.",
            count=len(plan.codes),
        )
        self.set_status(act, COMPLETED, note)

    @action(_("Reject"), by=taker_and_staff, when=open_statuses, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self.set_status(act, REJECTED, reason_note(reason))

    @action(_("Cancel"), by=sender, when=open_statuses)
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)

    def _plan(self) -> account_moves.MovePlan:
        accounts = self.participant.accounts.filter(closed_on=None)
        if hasattr(self, "request") and self.status in self.open_statuses:
            listed = MovingAccount.objects.filter(request=self.request)
            accounts = accounts.filter(code__any=list(listed.values_list("account", flat=True)))
        elif self.scope == NAMED:
            accounts = accounts.filter(code__any=self.accounts)
        elif self.scope == CLIENTS:
            accounts = accounts.filter(type__in=Account.CLIENTS)
        return account_moves.MovePlan(
            list(accounts.exclude(code__any=self.leave_out)), self.receiver
        )

    def _what_moved(self) -> Table:
        moved = MovingAccount.objects.filter(request=self.request).exclude(successor=None)
        successors = dict(moved.values_list("account", "successor"))
        accounts = Account.objects.filter(code__any=list(successors))
        held = Posting.objects.filter(
            source__any=list(successors), entry__cause=account_moves.CAUSE
        )
        holdings = sorted(held.values_list("source", "asset", "quantity"))
        return _table(_("Moved accounts"), accounts, holdings, successors)


def _table(
    title: Translatable,
    accounts: Iterable[Account],
    holdings: Iterable[tuple[str, str, int]],
    successors: Mapping[str, str],
) -> Table:
    """A row for each holding, and one for each empty account."""
    held: dict[str, list[tuple[str, int | None]]] = defaultdict(list)
    for code, isin, quantity in holdings:
        held[code].append((isin, quantity))
    columns: list[Translatable] = [
        _("Account"),
        _("Type"),
        _("Client's name"),
        _("Client's NIN"),
        "ISIN",
        _("Quantity"),
    ]
    types = {name: label_for(name) for name in Account.TYPES}
    rows: list[tuple[object, ...]] = [
        (one.code, types[one.type], one.holder, one.nin, isin, quantity)
        for one in accounts
        for isin, quantity in held[one.code] or [("", None)]
    ]
    if successors:
        columns.append(_("New account"))
        rows = [(*row, successors[str(row[0])]) for row in rows]
    return Table(title, columns, rows)
