"""Builds the to-do list on a participant's home page: what it must do, and by when."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from billing.charges import unpaid
from billing.debts import ESCALATED_PURCHASE
from billing.models import Debt, Invoice
from core.acts import Act
from core.calendar import Time
from core.clock import local
from core.documents import Link, Named
from core.messages import msg
from depository.models import Account, Product, Request
from depository.requests.actions import next_step
from depository.requests.kinds import KINDS
from depository.requests.loading import load
from fails.models import CASH, Fail
from ledger.models import Position
from operations.forecast import cash_positions, unsettled_reasons
from operations.forecast.cash_positions import CashPosition
from operations.models import ForecastNeed
from repo import second_attempts
from repo.kinds.deals import RepoDeal
from settlement import instructions, matching_forms
from settlement.kinds.instructions import Instruction
from settlement.models import SettlementInstruction

MOST = 5


class Task(NamedTuple):
    due: object
    what: object
    next_step: object
    isin: str = ""

    def as_row(self) -> tuple[object, ...]:
        return self.due, self.what, Named.of("product", self.isin), self.next_step


def to_do(act: Act, positions: list[CashPosition]) -> list[Task]:
    """The tasks, soonest first. Each type shows only its first few, and a count of the rest."""
    party = act.actor.party
    tasks = [_fund(act, one) for one in cash_positions.shortfalls(positions)]
    rest: list[Task] = []
    waiting, repos = Request.waiting_for(party), {"kind": RepoDeal.name}
    task_types: Sequence[tuple[QuerySet[Any], Any, Link]] = (
        (securities_shortfalls(party), _deliver, Link(_("Forecast"), "forecast")),
        # A missed step of a repo costs money, so other requests must not crowd it out.
        (waiting.filter(**repos), _repo_step, Link(_("Work queue"), "queue", query=repos)),
        (waiting.exclude(**repos), _take_step, Link(_("Work queue"), "queue")),
        (instructions.unmatched(act.actor), _match, Link(_("Show all"), "list", "unmatched")),
        (_escalated(party), _owe, Link(_("Debts"), "list", "debts", {"kind": ESCALATED_PURCHASE})),
        (_in_transit(party), _allocate, Link(_("Holdings"), "list", "holdings")),
        (_to_pay(party), _pay, Link(_("Invoices"), "list", "invoices")),
    )
    for rows, as_task, link in task_types:
        tasks += (first := [as_task(act, row) for row in rows[:MOST]])
        if len(first) == MOST and (count := rows.count()) > MOST:
            rest.append(Task(None, msg("And {count} more.", count=count - MOST), link))
    return sorted(tasks, key=lambda task: str(task.due)) + rest


def securities_shortfalls(party: str) -> QuerySet[ForecastNeed]:
    lacking = ForecastNeed.objects.filter(
        party=party, shortfall__gt=0, asset__in=Product.objects.all()
    )
    return lacking.order_by("day", "-blocked_minor")


def _escalated(party: str) -> QuerySet[Debt]:
    """Its escalated purchases, apart from those in which only the seller is at fault."""
    unpaid_for = Fail.objects.filter(participant=party, cause=CASH).values("obligation__reference")
    owed = Debt.objects.filter(debtor=party, kind=ESCALATED_PURCHASE, reference__in=unpaid_for)
    return owed.order_by("pk")


def _in_transit(party: str) -> QuerySet[Position]:
    transit = Account.objects.filter(participant=party, type=Account.TRANSIT)
    return Position.objects.filter(holder__in=transit, is_cash=False, balance__gt=0)


def _to_pay(party: str) -> QuerySet[Invoice]:
    invoices = Invoice.objects.filter(participant=party, pk__in=unpaid().values("invoice"))
    return invoices.exclude(due_date=None).order_by("due_date")


def _fund(act: Act, one: CashPosition) -> Task:
    sentence, cure = unsettled_reasons.funding_remedy(act, one)
    return Task(unsettled_reasons.deadline_on(act, one.day), sentence, cure)


def _deliver(act: Act, need: ForecastNeed) -> Task:
    sentence, cure = unsettled_reasons.remedy(
        act, need.holder, need.asset, int(need.shortfall), need.day
    )
    return Task(unsettled_reasons.deadline_on(act, need.day), sentence, cure, need.asset)


def _take_step(act: Act, row: Request) -> Task:
    what = msg(
        "{title} {reference}: {outcome}",
        title=KINDS[row.kind].title,
        reference=row.reference,
        outcome=row.described,
    )
    step = next_step(act, load(row))
    label = step.label if step else _("Open the request")
    link = Link(label, "request", row.pk)
    return Task(row.due_at and local(row.due_at), what, link, row.data.get("isin", ""))


def _repo_step(act: Act, row: Request) -> Task:
    task = _take_step(act, row)
    what = task.what
    repo, party = RepoDeal.of(row).record, act.actor.party
    if party in second_attempts.parties_to_answer(repo):
        what = msg(
            "Repo {reference}: the other side is short. Agree to a second attempt, or you lose "
            "any right to a penalty.",
            reference=row.reference,
        )
    elif repo.called_side and repo.call_minor and party == repo.party(repo.called_side):
        what = msg(
            "Repo {reference}: pay the call of {money}.",
            reference=row.reference,
            money=repo.money(repo.call_minor),
        )
    return task._replace(what=what)


def _match(act: Act, row: SettlementInstruction) -> Task:
    one, party = Instruction.of_record(row), act.actor.party
    named = {"reference": one.reference, "summary": one.summary()}
    what = msg("Instruction {reference} waits for yours. {summary}", **named)
    if row.owner_id == party:
        what = msg("Your instruction {reference} is unmatched. {summary}", **named)
    if doubt := matching_forms.duplicate_warning(one):
        what = msg(
            "{title} {reference}: {outcome}",
            title=one.title,
            reference=one.reference,
            outcome=doubt,
        )
    return Task(one.due(act), what, Link(_("Open the request"), "request", row.pk), row.product_id)


def _owe(act: Act, debt: Debt) -> Task:
    what = msg(
        "You have not paid {money} for {reference}. Staff will decide it, and until then that much "
        "cannot be withdrawn.",
        money=debt.money,
        reference=debt.reference,
    )
    return Task(act.today_at(Time.CLOSE), what, Link(_("Debts"), "list", "debts"))


def _allocate(act: Act, held: Position) -> Task:
    what = msg(
        "Allocate {quantity} of {isin} from transit account {account}.",
        quantity=held.balance,
        isin=held.asset,
        account=held.holder,
    )
    filled = {"from_account": held.holder, "isin": held.asset, "quantity": str(held.free)}
    form = Link(_("Transfer them"), "new", "transfers", filled)
    return Task(act.today_at(Time.CLOSE), what, form if act.actor.may_write else None, held.asset)


def _pay(_act: Act, invoice: Invoice) -> Task:
    return Task(invoice.due_date, msg("Pay invoice {invoice}.", invoice=invoice), invoice.link)
