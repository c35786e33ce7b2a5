"""Builds the to-do list on a participant's home page: what it must do, and by when."""

from collections.abc import Sequence
from typing import Any

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from billing.charges import unpaid
from billing.debts import ESCALATED_PURCHASE
from billing.models import Debt, Invoice
from core.acts import Act
from core.calendar import Time
from core.clock import local
from core.documents import Link
from core.messages import msg
from depository.models import Account, Product, Request
from depository.requests.actions import next_step
from depository.requests.kinds import KINDS
from depository.requests.loading import load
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
# When it is due, what it is, and where to do it.
Task = tuple[object, object, object]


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
            rest.append((None, msg("And {count} more.", count=count - MOST), link))
    return sorted(tasks, key=lambda task: str(task[0])) + rest


def securities_shortfalls(party: str) -> QuerySet[ForecastNeed]:
    lacking = ForecastNeed.objects.filter(
        party=party, shortfall__gt=0, asset__in=Product.objects.all()
    )
    return lacking.order_by("day", "-blocked_minor")


def _escalated(party: str) -> QuerySet[Debt]:
    return Debt.objects.filter(debtor=party, kind=ESCALATED_PURCHASE).order_by("pk")


def _in_transit(party: str) -> QuerySet[Position]:
    transit = Account.objects.filter(participant=party, type=Account.TRANSIT)
    return Position.objects.filter(holder__in=transit, is_cash=False, balance__gt=0)


def _to_pay(party: str) -> QuerySet[Invoice]:
    invoices = Invoice.objects.filter(participant=party, pk__in=unpaid().values("invoice"))
    return invoices.exclude(due_date=None).order_by("due_date")


def _fund(act: Act, one: CashPosition) -> Task:
    sentence, cure = unsettled_reasons.funding_remedy(act, one)
    return unsettled_reasons.deadline_on(act, one.day), sentence, cure


def _deliver(act: Act, need: ForecastNeed) -> Task:
    sentence, cure = unsettled_reasons.remedy(
        act, need.holder, need.asset, int(need.shortfall), need.day
    )
    return unsettled_reasons.deadline_on(act, need.day), sentence, cure


def _take_step(act: Act, row: Request) -> Task:
    what = msg(
        "{title} {reference}: {outcome}",
        title=KINDS[row.kind].title,
        reference=row.reference,
        outcome=row.described,
    )
    step = next_step(act, load(row))
    label = step.label if step else _("Open the request")
    return row.due_at and local(row.due_at), what, Link(label, "request", row.pk)


def _repo_step(act: Act, row: Request) -> Task:
    due, what, link = _take_step(act, row)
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
    return due, what, link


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
    return one.due(act), what, Link(_("Open the request"), "request", row.pk)


def _owe(act: Act, debt: Debt) -> Task:
    what = msg(
        "You have not paid {money} for {reference}. Staff will decide it, and until then that much "
        "cannot be withdrawn.",
        money=debt.money,
        reference=debt.reference,
    )
    return act.today_at(Time.CLOSE), what, Link(_("Debts"), "list", "debts")


def _allocate(act: Act, held: Position) -> Task:
    what = msg(
        "Allocate {quantity} of {isin} from transit account {account}.",
        quantity=held.balance,
        isin=held.asset,
        account=held.holder,
    )
    filled = {"from_account": held.holder, "isin": held.asset, "quantity": str(held.free)}
    form = Link(_("Transfer them"), "new", "transfers", filled)
    return act.today_at(Time.CLOSE), what, form if act.actor.may_write else None


def _pay(_act: Act, invoice: Invoice) -> Task:
    return invoice.due_date, msg("Pay invoice {invoice}.", invoice=invoice), invoice.link
