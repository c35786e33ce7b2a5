"""The stages of a request. Most kinds share one story, and a few have their own."""

from collections.abc import Callable
from typing import Any

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.documents import Stage, Steps
from core.messages import msg
from depository import transfers
from depository.kinds.security_interests import SecurityInterest
from depository.kinds.transfers import Transfer
from depository.models.pledges import ACTIVE, DISCHARGING, ENFORCING
from depository.requests.kinds import APPROVED, DISCARDED, PENDING, UNMATCHED, UNSIGNED, Kind
from depository.requests.pending_reasons import pending_reasons_for
from repo import legs, readiness
from repo.kinds.deals import RepoDeal
from repo.models import PROPOSED
from settlement.kinds.instructions import Instruction
from settlement.kinds.trades import TradeCapture
from settlement.models import SETTLED, UNSETTLED, Obligation
from web.common.stages import common, obligations
from web.common.stages.common import StatusChange, awaited, ending, has_ended, who

STARTING = (UNSIGNED, PENDING, PROPOSED)
LAST_STAGES = {
    "transfers": _("Delivery"),
    "loans": _("Delivery"),
    "withdrawals": _("Payment"),
    "distributions": _("Payment"),
    "redemptions": _("Payment"),
    "repo_orders": _("Execution"),
    "trades": _("Settlement"),
}


def request_steps(act: Act, request: Kind) -> Steps:
    changes = common.status_changes(request.request)
    has_begun = request.status not in (UNSIGNED, DISCARDED)
    own = (story for kind, story in STORIES.items() if has_begun and isinstance(request, kind))
    story = next(own, _usual)
    return Steps("", [*common.sent(request.request, changes), *story(act, request, changes)])


def _usual(act: Act, request: Kind, changes: list[StatusChange]) -> list[Stage]:
    # An edit starts it afresh, so what came before no longer counts.
    start = max((at + 1 for at, one in enumerate(changes) if one.status in STARTING), default=0)
    done, waiting = [one.stage() for one in changes[start:]], awaited(act, request)
    if has_ended(request):
        return [*done[:-1], ending(request, changes), *waiting]
    if request.status not in (*STARTING, APPROVED):  # It is in force, as an agreement is.
        return [*done, *waiting]
    label, due_at = LAST_STAGES.get(request.name, _("Completion")), request.request.due_at
    last = Stage(label, "to_come", note=_shortfall(act, request))
    if not waiting:
        last = last._replace(state="current", when=due_at if due_at and due_at > act.at else None)
    return [*done, *waiting, last]


def _shortfall(act: Act, request: Kind) -> object:
    reason = pending_reasons_for(act.actor.party, [request]).get(request.request.pk)
    return reason and reason.shortfall


def _transfer(act: Act, request: Transfer, changes: list[StatusChange]) -> list[Stage]:
    order, stages = request.record, _usual(act, request, changes)
    if order.agreed:
        stages.insert(0, Stage(_("Receiver agreed"), "done", who(request.receiver())))
    if request.status not in (PENDING, APPROVED):
        return stages
    *before, last = stages
    if last.note:
        last = last._replace(who=who(request.owner()))
    elif order.due_date > act.day:
        last = last._replace(note=msg("It is due on {day}.", day=order.due_date))
    elif transfers.is_ready(act, order):
        last = last._replace(who=who(request.owner()), note=_("Waiting for the securities."))
    elif last.state == "current":
        last = last._replace(note=_("Waiting for transfer hours to begin."))
    deadline = transfers.lapses_at(act, order.due_date, is_between_two=False)
    return [*before, last._replace(when=request.due(act) if order.is_between_two else deadline)]


def _trade(act: Act, request: TradeCapture, changes: list[StatusChange]) -> list[Stage]:
    reference = request.prefix_of(request.request.sender) + request.reference
    trade = Obligation.objects.filter(reference=reference).first()
    return [ending(request, changes), *(obligations.settlement(act, trade) if trade else ())]


def _instruction(act: Act, request: Instruction, changes: list[StatusChange]) -> list[Stage]:
    waiting = awaited(act, request)
    if trade := request.record.obligation:
        matched = Stage(_("Matched"), "done", when=trade.traded_at)
        return [matched, *waiting, *obligations.settlement(act, trade)]
    if request.status != UNMATCHED:
        return [ending(request, changes)]
    note = _("Waiting for a matching instruction.")
    return [
        *waiting,
        Stage(_("Matching"), "current", who(request.counterparty.code), request.due(act), note),
        Stage(_("Settlement"), "to_come", None, request.settlement_date, _shortfall(act, request)),
    ]


def _repo(act: Act, request: RepoDeal, changes: list[StatusChange]) -> list[Stage]:
    repo, waiting = request.record, awaited(act, request)
    opening = Stage(_("Opening leg"), "to_come", when=repo.opening_date)
    closing = Stage(_("Closing leg"), "to_come", when=repo.closing_date)
    if not repo.opening_leg_id:
        return [ending(request, changes)] if has_ended(request) else [*waiting, opening, closing]
    stages = [Stage(_("Agreed"), "done", when=legs.opening(repo).traded_at)]
    for stage, leg in ((opening, legs.opening(repo)), (closing, legs.closing(repo))):
        if leg.status == SETTLED:
            stages.append(stage._replace(state="done", when=leg.settled_on))
        elif leg.status in UNSETTLED and leg == legs.next_leg(repo):
            current = obligations.why_unsettled(act, leg)
            current = current._replace(label=stage.label, when=readiness.cut_off(act, repo))
            is_later = waiting and repo.due_date > act.day
            stages += [*waiting, stage if is_later else current]
        elif leg.status in UNSETTLED:
            stages.append(stage)
    return [*stages, ending(request, changes)] if has_ended(request) else stages


def _pledge(act: Act, request: SecurityInterest, changes: list[StatusChange]) -> list[Stage]:
    pledge, waiting, secured = request.record, awaited(act, request), who(request.secured_party())
    locked_at = next((one.at for one in changes if one.status == ACTIVE), None)
    stages = [Stage(_("Locked"), "done", when=locked_at)] if locked_at else []
    release = Stage(_("Discharge or enforcement"), "to_come", secured)
    if has_ended(request):
        return [*stages, ending(request, changes)]
    if request.status == PENDING:
        return [*waiting, Stage(_("Locked"), "to_come", note=_shortfall(act, request)), release]
    if request.status == DISCHARGING:
        note = msg("{quantity} will be released to the debtor.", quantity=pledge.asked)
        asked = Stage(_("Discharge requested"), "done", secured)
        return [*stages, asked, *waiting, Stage(_("Discharged"), "to_come", note=note)]
    if request.status == ENFORCING and pledge.enforcement_date:
        note = msg("{quantity} will pass to the secured party.", quantity=pledge.asked)
        at = act.calendar.at(pledge.enforcement_date, Time.OPEN)
        notice = Stage(_("Notice of enforcement"), "done", secured, request.notice_date)
        last = Stage(_("Enforcement"), "to_come" if waiting else "current", None, at, note)
        return [*stages, notice, *waiting, last]
    note = msg("Locked now: {quantity}.", quantity=pledge.locked)
    return [*stages, *waiting, release._replace(state="current", note=note)]


STORIES: dict[type[Kind], Callable[[Act, Any, list[StatusChange]], list[Stage]]] = {
    Transfer: _transfer,
    TradeCapture: _trade,
    Instruction: _instruction,
    RepoDeal: _repo,
    SecurityInterest: _pledge,
}
