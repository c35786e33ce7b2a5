"""Locking, discharging and enforcing a pledge (Procedures 4.3-1)."""

from collections.abc import Collection

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.calendar import Calendar, Time
from core.events import Event
from core.messages import Message, msg
from core.refusals import NotAllowed
from depository.jobs import record_job
from depository.models import Account, Pledge, Product
from depository.models.pledges import ACTIVE, DISCHARGED, DISCHARGING, ENFORCED, ENFORCING
from depository.requests.debits import Debit, DebitRight, authorised_debits, securities_debit
from ledger.journal import Lock, Move, post

NOTICE_BUSINESS_DAYS = 11

# Sent before a pledge or an uplift locks a security on an account. A subscriber may refuse.
locking_securities = Event[[str, str]]()


def debits(pledge: Pledge) -> Collection[Debit]:
    account = unit_of_work.get(Account, pledge.debtor_account_id)
    return [
        securities_debit(
            account, unit_of_work.get(Product, pledge.product_id), DebitRight.INSTRUCTION
        )
    ]


def lock(act: Act, pledge: Pledge) -> None:
    locking_securities(pledge.debtor_account_id, pledge.product_id)
    post(
        act, "security_interest", pledge.workflow.reference, locks=[_lock(pledge, pledge.quantity)]
    )
    pledge.locked = pledge.quantity
    pledge.workflow.set_status(act, ACTIVE, msg("The report CSD-SIR is on the request's page."))


def ask_to_discharge(act: Act, pledge: Pledge, quantity: int | None) -> None:
    """A notice of enforcement stays, but is not carried out while staff consider this."""
    pledge.workflow.under_notice = pledge.asked
    _ask_for(pledge, quantity)
    pledge.workflow.set_status(act, DISCHARGING, discharge_warning(pledge))


def discharge_warning(pledge: Pledge) -> Message | None:
    if not (pledge.enforcement_date and pledge.workflow.under_notice):
        return None
    return msg(
        "Approving this discharge ends the notice to enforce {quantity} on {day}.",
        quantity=pledge.workflow.under_notice,
        day=pledge.enforcement_date,
    )


def ask_to_enforce(act: Act, pledge: Pledge, quantity: int | None, grounds: str) -> None:
    _ask_for(pledge, quantity)
    pledge.workflow.notice_date = act.day
    pledge.enforcement_date = act.calendar.add_business_days(act.day, NOTICE_BUSINESS_DAYS)
    notice = msg(
        "{quantity} will pass to the secured party at {moment}. {grounds}",
        quantity=pledge.asked,
        moment=act.calendar.at(pledge.enforcement_date, Time.OPEN),
        grounds=grounds,
    )
    pledge.workflow.set_status(act, ENFORCING, notice)


def allow_enforcement(act: Act, pledge: Pledge) -> None:
    pledge.may_be_enforced = True
    pledge.workflow.add_note(act, msg("Approved for {day}.", day=pledge.enforcement_date))


def reject_pending_step(act: Act, pledge: Pledge, status: str, why: Message | None) -> None:
    """Only what was last asked for ends: the secured party keeps whatever is locked."""
    if pledge.status == DISCHARGING and pledge.enforcement_date:
        pledge.asked, pledge.workflow.under_notice = pledge.workflow.under_notice, None
        pledge.workflow.set_status(act, ENFORCING, why)
        return
    _forget_notice(pledge)
    pledge.workflow.set_status(act, ACTIVE if pledge.locked else status, why)


def recount_notices(act: Act, before: Calendar) -> None:
    running = Pledge.objects.filter(enforcement_date__gte=act.day).order_by("pk")
    for pledge in map(unit_of_work.identity_map, running):
        # A notice from an earlier release has no date of its own.
        given = pledge.workflow.notice_date or before.add_business_days(
            pledge.enforcement_date or act.day, -NOTICE_BUSINESS_DAYS
        )
        day = act.calendar.add_business_days(given, NOTICE_BUSINESS_DAYS)
        day = act.calendar.business_day_from(max(day, act.day))
        if day != pledge.enforcement_date:
            pledge.enforcement_date = day
            pledge.workflow.add_note(
                act, msg("The calendar has changed: it is now due on {day}.", day=day)
            )


def discharge(act: Act, pledge: Pledge, quantity: int) -> None:
    _release(act, pledge, quantity, pledge.debtor_account_id, DISCHARGED)


def enforce(act: Act, pledge: Pledge) -> None:
    _release(act, pledge, pledge.asked or 0, pledge.secured_account_id, ENFORCED)


def _release(act: Act, pledge: Pledge, quantity: int, to_account: str, outcome: str) -> None:
    move = Move(pledge.debtor_account_id, to_account, pledge.product_id, quantity)
    with authorised_debits(act, pledge.workflow, debits(pledge)):
        post(
            act, "security_interest", pledge.workflow.reference, [move], [_lock(pledge, -quantity)]
        )
    pledge.locked -= quantity
    note = msg(
        "{quantity} released; {locked} stay locked.", quantity=quantity, locked=pledge.locked
    )
    if outcome == ENFORCED:
        note = msg(
            "{quantity} passed to the secured party's account {account}; {locked} stay locked.",
            quantity=quantity,
            account=to_account,
            locked=pledge.locked,
        )
    elif pledge.locked and pledge.enforcement_date:
        note = msg(
            "{released} The notice of enforcement for {day} has ended. Enforcing the rest needs "
            "a new one.",
            released=note,
            day=pledge.enforcement_date,
        )
    _forget_notice(pledge)
    pledge.workflow.set_status(act, ACTIVE if pledge.locked else outcome, note)


def _ask_for(pledge: Pledge, quantity: int | None) -> None:
    if quantity and quantity > pledge.locked:
        raise NotAllowed("The maximum is {limit}.", field="quantity", limit=pledge.locked)
    pledge.asked = quantity or pledge.locked


def end_notice_behind_discharge(act: Act, pledge: Pledge, why: Message) -> None:
    """End the notice of enforcement, and keep the pending discharge."""
    text = msg(
        "The notice of enforcement for {day} has ended. {why}", day=pledge.enforcement_date, why=why
    )
    asked = pledge.asked
    _forget_notice(pledge)
    pledge.asked = asked
    pledge.workflow.add_note(act, text)


def _forget_notice(pledge: Pledge) -> None:
    pledge.asked, pledge.enforcement_date, pledge.may_be_enforced = None, None, False
    pledge.workflow.notice_date = pledge.workflow.under_notice = None


def _lock(pledge: Pledge, change: int) -> Lock:
    return Lock(
        pledge.debtor_account_id, pledge.product_id, change, pledge.workflow.request.subject
    )


enforce_due = record_job(
    "enforce",
    _("Enforcing a security interest"),
    lambda act: Pledge.objects.filter(
        status=ENFORCING, may_be_enforced=True, enforcement_date__lte=act.day
    ).order_by("pk"),
    enforce,
)
