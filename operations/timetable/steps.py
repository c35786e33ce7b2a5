"""Defines the daily timetable: what each step does, and when (CSD Procedures, Attachment 1)."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from billing import charges
from billing.fee_schedule import issue_invoices
from billing.kinds import waivers
from cash import withdrawals
from core.acts import Act
from core.calendar import Calendar, Time
from core.messages import msg
from corporate import claim_payments, coupons, distributions, withdrawn_repayments
from corporate.kinds import reorganisations
from depository import pledges, transfers, transit_accounts
from depository.jobs import Job, SingleStepJob
from depository.models import Request
from depository.recycling import due_items, queue
from depository.requests.kinds import KINDS
from depository.requests.loading import load
from fails import advances, daily_checks, judgement, order_follow_up
from futures import arrears, clearing, listing
from futures.kinds import trading as futures_trading
from operations.timetable import daily_statements, monthly_fees
from repo import daily as repos
from repo import orders
from repo.kinds.income import accrue_interest
from settlement import cycle_retry, cycles, funding, instructions, partial_settlement
from settlement.due_obligations import due_for_netting, has_any
from settlement.kinds import give_ups, offerings
from settlement.models import LATE, MAIN, REPO

BATCH_INTERVAL = timedelta(minutes=30)

# Jobs that run as a whole, with no separate items for the exception queue.
RECORD_FUNDING = SingleStepJob(
    "funding", _("Funding deadline"), funding.record_deadline, is_snapshot=True
)
LIST_SERIES = SingleStepJob("list_series", _("Listing futures series"), listing.list_series)
FLAG_TRANSIT = SingleStepJob(
    "transit", _("Left in transit"), transit_accounts.flag_overnight_balances, is_snapshot=True
)
FLAG_FAILS = SingleStepJob("overdue_fails", _("Fails to decide"), daily_checks.flag_overdue)
LOCK_FOR_FUND = SingleStepJob("lock_for_fund", _("Guarantee"), daily_checks.lock_fund_assets)
LOCK_FOR_FILLS = SingleStepJob("lock_for_fills", _("Guarantee"), order_follow_up.follow_receipts)
RECORD_GUARANTEE = SingleStepJob(
    "guarantee", _("Guarantee"), daily_checks.record_guarantee, is_snapshot=True
)
STATEMENTS = SingleStepJob("statements", _("Statements"), daily_statements.issue_statements)
# Participants' volumes decide how long these jobs take, so a long one is run in chunks just before
# its step. Each must be idempotent and safe to run early.
CHUNKED_JOBS: tuple[Job[Any], ...] = (
    transfers.lapse,
    transfers.lapse_loans,
    instructions.lapse,
    give_ups.lapse,
    orders.lapse,
)


@dataclass(frozen=True)
class StepDefinition:
    name: str
    label: StrOrPromise
    # The step runs at `starts`, or at a secret random time before `ends` if that is set.
    starts: datetime
    ends: datetime | None = None
    work: tuple[Callable[[Act], object], ...] = ()
    # The kind of settlement cycle that the step runs before its `work`, if any.
    cycle: str = ""


def steps_for_day(calendar: Calendar, day: date) -> list[StepDefinition]:
    """The day's steps. Of two that are due at one moment, the earlier here runs first."""

    def at(time: Time, label: StrOrPromise, *work: Callable[[Act], object]) -> StepDefinition:
        return StepDefinition(time.value, label, calendar.at(day, time), work=work)

    def cycle(kind: str, label: StrOrPromise, starts: Time, ends: Time) -> StepDefinition:
        return StepDefinition(
            f"{kind}_cycle", label, calendar.at(day, starts), calendar.at(day, ends), cycle=kind
        )

    found = []
    if calendar.is_settlement_day(day):
        cut_off = calendar.at(day, Time.CUT_OFF)
        found += [
            at(Time.FUNDING, _("Funding deadline"), LOCK_FOR_FUND, RECORD_FUNDING),
            cycle(MAIN, _("Main cycle"), Time.FUNDING, Time.MAIN_CYCLE_BY),
            at(Time.WITHDRAWALS_FROM, _("Withdrawals begin"), withdrawals.pay_approved),
            cycle(REPO, _("Repo cycle"), Time.WITHDRAWALS_FROM, Time.REPO_CYCLE_BY),
        ]
        batch = calendar.at(day, Time.REPO_CYCLE_BY)
        while batch < cut_off:
            found.append(StepDefinition(f"late_{batch:%H%M}", _("Late batch"), batch, cycle=LATE))
            batch += BATCH_INTERVAL
        found.append(
            StepDefinition(
                Time.CUT_OFF.value,
                _("Last batch and cut-off"),
                cut_off,
                None,
                (repos.close_without_returns, repos.judge_unsettled, repos.end_unsettled),
                LATE,
            )
        )
    if calendar.is_business_day(day):
        found += [
            at(
                Time.OPEN,
                _("Open"),
                LIST_SERIES,
                LOCK_FOR_FUND,
                coupons.draft_due,
                distributions.fix_due_holders,
                reorganisations.carry_out_due,
                pledges.enforce_due,
                distributions.pay_due,
                repos.revalue,
                accrue_interest,
                due_items.enqueue_all_due,
            ),
            at(
                Time.TRANSFERS_FROM,
                _("Transfers between participants begin"),
                due_items.enqueue_all_due,
            ),
            # Each deadline is a step, even with no work: delayed steps reveal an outage.
            at(Time.REPO_CALLS_BY, _("Repo calls close"), repos.restate_deadlines),
            at(Time.GIVE_UPS_BY, _("Give-ups lapse"), give_ups.lapse),
            at(Time.CHALLENGES_BY, _("Challenges close")),
            at(Time.REPO_PAYMENTS_BY, _("Repo payments close"), repos.flag_unpaid_calls),
            at(Time.REPO_ORDERS_BY, _("Repo orders lapse"), orders.lapse),
            at(Time.TRANSFERS_BY, _("Transfers between participants end")),
            at(
                Time.CLOSE,
                _("Close"),
                transfers.lapse,
                transfers.lapse_loans,
                instructions.lapse,
                coupons.draft_due,  # For a bond that was registered on its record date.
                distributions.fix_due_holders,
                withdrawn_repayments.charge_todays_buyers,
                clearing.clear,
                clearing.settle_margin,
                FLAG_TRANSIT,
                advances.invoice_unrepaid,
                FLAG_FAILS,
                repos.lapse_amendments,
                futures_trading.lapse,
                waivers.publish_due,
                charges.charge_interest,
                monthly_fees.charge_activity,
                issue_invoices,
                RECORD_GUARANTEE,
                STATEMENTS,
            ),
        ]
    return [
        *found,
        at(
            Time.TECHNOLOGY_FROM,
            _("Technology time"),
            transfers.lapse,
            transfers.lapse_loans,
            offerings.end_offerings,
            orders.lapse,
            due_items.purge_ended,
        ),
    ]


def _overdue_requests(act: Act) -> QuerySet[Request]:
    timed = [
        name for name, kind in KINDS.items() if any(one.until for one in kind.actions.values())
    ]
    return Request.objects.filter(is_open=True, due_at__lte=act.as_of, kind__in=timed)


def _requeue(act: Act, row: Request) -> None:
    """Update whom the request waits for, which changes when an action's time limit passes."""
    load(row).update_queue(act)
    row.save(update_fields=["waiting_on", "due_at"])


def _due_in_the_outage(act: Act) -> QuerySet[Request]:
    return Request.objects.filter(is_open=True, due_at__range=(act.as_of, act.at)).order_by("pk")


def _tell_new_deadline(act: Act, row: Request) -> None:
    request = load(row)
    if (deadline := request.due(act)) > act.at:
        text = msg(
            "The depository was down at the deadline. It now runs to {deadline}.", deadline=deadline
        )
        request.add_note(act, text)


def _judge(act: Act) -> None:
    kind = {f"{kind}_cycle": kind for kind in (MAIN, REPO)}.get(act.name, LATE)
    judgement.after_cycle(act, cycles.outcome_of(act, kind), is_last=act.name == Time.CUT_OFF)


refresh_queues = Job("requeue", _("Updating the queues"), _overdue_requests, _requeue)
SETTLE_PARTS = SingleStepJob(
    "partial",
    _("Partial settlement"),
    lambda act: partial_settlement.settle_parts(act, cycles.outcome_of(act, LATE)),
)
JUDGE = SingleStepJob("judge", _("Determining fault for fails"), _judge)
# Rules get their deadlines from the calendar. These jobs update the deadlines that are stored.
AFTER_AN_OUTAGE: tuple[Callable[[Act], object], ...] = (
    Job("new_deadline", _("Updating the queues"), _due_in_the_outage, _tell_new_deadline),
    charges.extend_terms,
    lambda act: advances.follow_calendar(act, act.day),
)


def has_late_work(day: date) -> bool:
    """Whether a late batch would find anything to settle or to collect."""
    return has_any(due_for_netting(day, repo_legs_join=True)) or bool(arrears.unpaid())


def run_cycle(act: Act, plan: cycles.CyclePlan) -> None:
    queue.catch_up(act)
    has_settled = (cycle_retry.run if plan.has_failed else cycles.run)(act, plan)
    if act.name == Time.CUT_OFF:
        SETTLE_PARTS(act)
    if has_settled or plan.kind != LATE or act.name == Time.CUT_OFF:
        JUDGE(act)
    else:
        LOCK_FOR_FILLS(act)
    claim_payments.review_after_cycle(act)
    clearing.collect(act)
    # The main cycle also frees, for gross obligations, the cash that was reserved for it.
    queue.wake_covered_positions()
    act.follow_up()
    if act.name == Time.CUT_OFF:
        queue.catch_up(act)
