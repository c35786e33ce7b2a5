"""Carries out an approved move of accounts to another participant (porting).

An account never changes its owner. It is closed, and a successor takes its holdings, pledges and
unpaid entitlements, so each participant's statements cover only its own period.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

from django.db.models import Q

from billing import debts
from core import unit_of_work
from core.acts import Act
from core.database import execute
from core.messages import label_for, msg
from core.refusals import NotAllowed
from depository import open_records
from depository.account_opening import LETTERS
from depository.kinds.security_interests import SecurityInterest
from depository.models import Account, Attachment, Participant, Pledge, Request
from depository.models.pledges import IN_FORCE
from depository.models.statuses import RequestStatus
from depository.requests import attachments, references
from depository.requests.kinds import APPROVED, CANCELLED, DISCARDED, PENDING, UNSIGNED
from depository.requests.loading import load_all, prefetch_kinds
from fails.models import MarketOrder
from ledger.journal import Lock, Move, post
from ledger.mandates import debit_mandate
from ledger.models import Position
from settlement.models import UNSETTLED, Obligation

CAUSE, MOVED = "account_move", RequestStatus.MOVED
# A request in these statuses binds nobody yet, and has nothing locked.
NON_BINDING = (UNSIGNED, PENDING, "unmatched")
DELIVERIES = ("transfers", "loans", "loan_returns")
MAX_OBSTACLES_SHOWN = 10


@dataclass
class MovePlan:
    """The accounts that are to move, with their current holdings, pledges and open requests."""

    accounts: Sequence[Account]
    receiver: Participant

    @cached_property
    def codes(self) -> list[str]:
        return [one.code for one in self.accounts]

    @cached_property
    def holdings(self) -> list[tuple[str, str, int, int]]:
        """The account, the ISIN, the balance and how much of it is locked."""
        held = Position.objects.filter(holder__any=self.codes, is_cash=False).exclude(balance=0)
        return sorted(held.values_list("holder", "asset", "balance", "locked"))

    @cached_property
    def pledges(self) -> list[Pledge]:
        named = Q(debtor_account__code__any=self.codes) | Q(secured_account__code__any=self.codes)
        return list(Pledge.objects.filter(named, status__in=IN_FORCE).order_by("pk"))

    @cached_property
    def requests(self) -> list[Request]:
        """The open requests that name one of the accounts, except pledges."""
        # An array overlap would compare every request with every account.
        found = execute(
            "SELECT id FROM depository_request, unnest(accounts) AS code "
            "WHERE is_open AND code IN (SELECT unnest(%s::text[]))",
            self.codes,
        )
        numbers = {number for (number,) in found} - {one.pk for one in self.pledges}
        return list(Request.objects.filter(pk__any=list(numbers)).order_by("pk"))

    @cached_property
    def joined(self) -> dict[str, str]:
        """Maps a moving nominee account to the one that its client already has with the receiver.

        A client has only one nominee account with each participant.
        """
        clients = {one.nin: one.code for one in self.accounts if one.type == Account.NOMINEE}
        there = self.receiver.accounts.filter(
            type=Account.NOMINEE, closed_on=None, nin__any=list(clients)
        )
        return {clients[nin]: code for nin, code in there.values_list("nin", "code")}

    def require_free(self) -> None:
        if obstacles := list(self._obstacles()):
            raise NotAllowed(
                "No account is moved. Clear these obstacles, or leave their accounts out ({count} "
                "in all): {causes}.",
                count=len(obstacles),
                causes=obstacles[:MAX_OBSTACLES_SHOWN],
            )

    def _obstacles(self) -> Iterator[object]:
        codes = set(self.codes)

        def open_on(accounts: Sequence[str], what: object, reference: object) -> object:
            return msg(
                "{account}: {what} {reference} is open",
                account=min(codes.intersection(accounts)),
                what=what,
                reference=reference,
            )

        for one in load_all(row for row in self.requests if not _is_unbound(row)):
            yield open_on(one.request.accounts, one.title, one.reference)
        named = Q(seller_account__any=self.codes) | Q(buyer_account__any=self.codes)
        unsettled = Obligation.objects.filter(named, status__in=UNSETTLED).order_by("pk")
        for reference, *ends in unsettled.values_list(
            "reference", "seller_account", "buyer_account"
        ):
            yield open_on(ends, label_for("obligation"), reference)
        for order in MarketOrder.objects.filter(is_open=True, account__code__any=self.codes):
            yield open_on([order.account_id], label_for("order"), order.fail.obligation)

        pledged: Counter[tuple[str, str]] = Counter()
        for pledge in self.pledges:
            ends = [pledge.debtor_account_id, pledge.secured_account_id]
            pledged[ends[0], pledge.product_id] += pledge.locked
            if len({self.joined.get(code, code) for code in ends}) == 1:
                yield open_on(ends, SecurityInterest.title, pledge.workflow.reference)
        for code, isin, balance, locked in self.holdings:
            if balance < 0 or locked != pledged[code, isin]:
                yield msg("{account}: {isin} is locked or overdrawn", account=code, isin=isin)

        own = [one for one in self.accounts if one.type not in Account.CLIENTS]
        debt = debts.debt_barring_termination(own[0].participant_id) if own else None
        for account in own:
            if debt:
                yield msg(
                    "{account}: this is not a client account, and {debtor} owes {creditor} {money}",
                    account=account,
                    debtor=debt.debtor,
                    creditor=debt.creditor,
                    money=debt.money,
                )
            if account.type == "market_maker" and "market_maker" not in self.receiver.roles:
                yield msg("{account}: the receiver is not a market maker", account=account)


def _is_unbound(row: Request) -> bool:
    return row.status in NON_BINDING or (row.status == APPROVED and row.kind in DELIVERIES)


def move_accounts(act: Act, plan: MovePlan, workflow: Request) -> None:
    _end_waiting(act, plan)
    successors = plan.joined | _open_successors(act, plan)
    open_records.run_before(act, "account_move", successors)
    moves = [Move(code, successors[code], isin, size) for code, isin, size, _ in plan.holdings]
    locks = _carry_pledges(act, plan.pledges, successors, workflow)
    # A pledge's lock is only restored, on the same securities as before.
    with debit_mandate(act, *act.mandate, *((lock.holder, lock.asset) for lock in locks)):
        post(act, CAUSE, workflow.key, moves, locks)

    open_records.run_after(act, "account_move", successors)

    execute(
        "UPDATE operations_movingaccount SET successor_id = successor "
        "FROM unnest(%s::text[], %s::text[]) AS moved (code, successor) "
        "WHERE account_id = code AND request_id = %s",
        list(successors),
        list(successors.values()),
        workflow.pk,
    )
    Account.objects.filter(pk__any=plan.codes).update(closed_on=act.day)


def _end_waiting(act: Act, plan: MovePlan) -> None:
    why = msg("Its account has moved to another participant.")
    for one in load_all(plan.requests):
        if one.status == UNSIGNED:
            one.discarded(act)
            one.set_status(act, DISCARDED, why)
        elif one.request.is_open:
            one.abandon(act, CANCELLED, why)


def _open_successors(act: Act, plan: MovePlan) -> dict[str, str]:
    receiver, stem = plan.receiver.code, plan.receiver.code[:26]
    taken = set(Account.objects.filter(code__startswith=stem).values_list("code", flat=True))
    numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(1))

    def free_code(letter: str) -> str:
        codes = (f"{stem}-{letter}{number if number > 1 else ''}" for number in numbers[letter])
        return next(code for code in codes if code not in taken)

    opened = {
        old.code: Account(
            code=free_code(LETTERS[old.type]),
            participant_id=receiver,
            type=old.type,
            nin=old.nin,
            holder=old.holder,
            id_expires=old.id_expires,
            confirmer_id=None if old.confirmer_id == receiver else old.confirmer_id,
            settles_in_part=old.settles_in_part,
            opened_on=act.day,
        )
        for old in plan.accounts
        if old.code not in plan.joined
    }
    Account.objects.bulk_create(opened.values(), batch_size=5000)
    return {code: new.code for code, new in opened.items()}


def _carry_pledges(
    act: Act, pledges: Sequence[Pledge], successors: Mapping[str, str], move: Request
) -> list[Lock]:
    """End each pledge, and pass its lock, notice and documents to a successor pledge."""
    pledges = [unit_of_work.identity_map(one) for one in pledges]
    prefetch_kinds(pledges)
    ends = {code for one in pledges for code in (one.debtor_account_id, one.secured_account_id)}
    accounts = unit_of_work.load(Account, [successors.get(code, code) for code in ends])
    names = {one.pk: f"{one.workflow.reference[:34]}-{move.reference[:20]}" for one in pledges}
    references.prefetch(names.values())
    locks, new_pledges = [], {}
    for old in pledges:
        debtor = accounts[successors.get(old.debtor_account_id, old.debtor_account_id)]
        secured = accounts[successors.get(old.secured_account_id, old.secured_account_id)]
        new_pledges[old.pk] = new_pledge = _successor_pledge(
            act, old, names[old.pk], debtor, secured
        )
        locks += [
            Lock(old.debtor_account_id, old.product_id, -old.locked, old.workflow.request.subject),
            Lock(debtor.code, old.product_id, old.locked, new_pledge.subject),
        ]
        old.locked, old.asked, old.enforcement_date, old.may_be_enforced = 0, None, None, False
        old.workflow.set_status(
            act, MOVED, msg("It continues as {reference}.", reference=new_pledge.key)
        )
    # Other attachments are private to their owner, and the successor has different parties.
    carried_types = [*SecurityInterest.documents, attachments.SHARED]
    documents = Attachment.objects.filter(
        request__id__any=list(new_pledges), document__in=carried_types
    )
    for document in documents.iterator(20):
        document.pk, document.request_id = None, new_pledges[document.request_id].pk
        document.save(force_insert=True)
    return locks


def _successor_pledge(
    act: Act, old: Pledge, reference: str, debtor: Account, secured: Account
) -> Request:
    """Create the successor. As for every pledge, its sender is the debtor's participant."""
    if any(row.sender == debtor.participant_id for row in references.find_requests(reference)):
        reference = references.new_reference(reference)
    workflow, former = SecurityInterest(), SecurityInterest.of_record(old)
    workflow.reference, workflow.at = reference, act.at
    workflow.product, workflow.quantity = former.product, old.locked
    workflow.debtor_account, workflow.secured_account = debtor, secured
    workflow.information, workflow.notice_date = former.information, former.notice_date
    workflow.under_notice = former.under_notice
    workflow.record = new = workflow.build_record(act)
    new.locked, new.asked = old.locked, old.asked
    new.enforcement_date, new.may_be_enforced = old.enforcement_date, old.may_be_enforced
    workflow.request = row = Request(
        kind=workflow.name,
        sender=debtor.participant_id,
        reference=workflow.reference,
        received_at=act.at,
    )
    unit_of_work.save(row)
    references.add(row)
    note = msg(
        "It continues {reference}, as an account has moved.", reference=old.workflow.request.key
    )
    workflow.set_status(act, old.status, note)
    return row
