"""The stages of an obligation, from its trade to its settlement or the decision on its fail."""

from datetime import datetime, time, timedelta

from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.clock import combine
from core.documents import Stage
from core.messages import Message, label_for, msg
from core.models import AuditRecord
from fails.models import BOUGHT_IN, CLOSED_OUT, COMPENSATED, KNOCK_ON, OPEN, Fail
from ledger.balances import postings_between
from operations.forecast import unsettled_reasons
from settlement.models import CLAIM, ESCALATED, GROSS, PENDING, SETTLED, Obligation
from web.common.stages.common import heading, who


def of_obligation(act: Act, one: Obligation) -> list[Stage]:
    first = _("Claim raised") if one.origin == CLAIM else _("Traded")
    return [Stage(first, "done", when=one.traded_at), *settlement(act, one)]


def settlement(act: Act, one: Obligation) -> list[Stage]:
    """The stages that follow the trade."""
    fails = list(Fail.seen_by(act.actor).filter(obligation=one).order_by("-side"))
    stages = [
        Stage(_("Failed"), "failed", who(side.participant), one.settlement_date, _blame(side))
        for side in fails
    ]
    if one.status == SETTLED:
        return [*stages, Stage(_("Settled"), "done", when=settled_at(one) or one.settled_on)]
    if one.status == PENDING:
        last = Stage(_("Settlement"), "to_come", when=None if fails else one.settlement_date)
        return [*stages, _cover(act, one, fails), last]
    if decided := [side for side in fails if side.status in (BOUGHT_IN, CLOSED_OUT, COMPENSATED)]:
        return [*stages, Stage(heading(decided[0].status), "done", who(CSD))]
    if one.status == ESCALATED:
        left_at = next((side.withdrawn_at for side in fails if side.withdrawn_at), None)
        reason = why_unsettled(act, one)
        decision = Stage(_("Decision"), "current", who(CSD), note=reason.note)
        return [*stages, Stage(heading(ESCALATED), "done", when=left_at), decision]
    record = AuditRecord.trusted().filter(subject=one.subject).order_by("pk").last()
    when, note = (record.at, record.note) if record else (None, None)
    return [*stages, Stage(heading(one.status), "failed", when=when, note=note)]


def why_unsettled(act: Act, one: Obligation) -> Stage:
    """The current stage, with who must act and why. Only the obligation's sides are told."""
    label = _("Cash due") if one.is_payment else _("Cash and securities due")
    if not act.actor.sees(one.seller, one.buyer):
        return Stage(label, "current")
    reason = unsettled_reasons.unsettled_reason(act, one, act.actor.party)
    short = {"LACK": one.seller, "CLAC": one.seller, "MONY": one.payer, "CMON": one.payer}
    party = short.get(reason.iso_code)
    return Stage(label, "current", party and who(party), note=reason.sentence)


def _blame(side: Fail) -> Message:
    if side.cause == KNOCK_ON:
        return msg("It is itself waiting for a receipt, so it is not at fault and pays nothing.")
    return msg("Short of {cause}.", cause=label_for(side.cause))


def _cure_deadline(act: Act, side: Fail) -> datetime | None:
    """When a fail is escalated, if it is its participant's own and is still open."""
    if side.status != OPEN or side.cause == KNOCK_ON:
        return None
    day_after = act.calendar.add_settlement_days(side.obligation.settlement_date or act.day, 1)
    return act.calendar.deadline(max(act.day, day_after), Time.CUT_OFF)


def settled_at(one: Obligation) -> datetime | None:
    if not one.settled_on:
        return None
    since = combine(one.settled_on, time.min)
    day = postings_between(since, since + timedelta(days=1))
    source = one.seller_account if one.quantity else one.payer  # Postings are indexed by source.
    legs = day.filter(source=source, reference=one.reference)
    return legs.values_list("entry__at", flat=True).first()


def _cover(act: Act, one: Obligation, fails: list[Fail]) -> Stage:
    stage = why_unsettled(act, one)
    if at_fault := {side.participant: at for side in fails if (at := _cure_deadline(act, side))}:
        return stage._replace(
            label=_("To be cured by"), who=who(*at_fault), when=min(at_fault.values())
        )
    if fails or not one.settlement_date or (one.held and not stage.who):
        return stage
    day = max(one.settlement_date, act.day)
    if one.stream == GROSS and not stage.who:
        return stage._replace(when=act.calendar.at(day, Time.CUT_OFF))
    return stage._replace(when=unsettled_reasons.deadline_on(act, day))
