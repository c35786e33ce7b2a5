"""The life of a settlement instruction: matching, hold, cancellation and lapse (Procedures 4.1.1,
5.3.2).
"""

from collections.abc import Sequence
from datetime import date, datetime

from django.db.models import Q, QuerySet
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import Actor
from core.acts import Act
from core.calendar import DAY, Time
from core.clock import day_of
from core.fields import Quantity
from core.messages import msg
from core.parameters import Parameter
from depository import bond_pricing
from depository.jobs import record_job
from depository.models.splits import units_day
from depository.models.statuses import RequestStatus
from depository.requests.kinds import CANCELLED, LAPSED
from depository.requests.loading import prefetch_kinds
from settlement import claims, obligations
from settlement.matching import UNMATCHED
from settlement.models import GROSS, OTHER, Obligation, SettlementInstruction

MATCHED = RequestStatus.MATCHED


class BusinessDays(Quantity):
    maximum = 1000

    def read(self, text: str) -> int:
        return int(self.read_decimal(text))


UNMATCHED_DAYS = Parameter(
    "unmatched_days",
    BusinessDays(
        _("Business days after the settlement date until an unmatched instruction lapses")
    ),
    "20",
)


def unmatched(actor: Actor) -> QuerySet[SettlementInstruction]:
    """A participant's unmatched instructions and those addressed to it, the earliest due first."""
    rows = SettlementInstruction.objects.filter(status=UNMATCHED).order_by("settlement_date", "pk")
    return (
        rows if actor.is_staff else rows.filter(Q(owner=actor.party) | Q(counterparty=actor.party))
    )


def lapses_at(act: Act, settlement_date: date) -> datetime:
    """The lapsing time is never stored, so it follows changes of the calendar and the parameter."""
    last_day = act.calendar.add_business_days(settlement_date, UNMATCHED_DAYS.on(act.day))
    return act.calendar.deadline(act.calendar.business_day_from(max(last_day, act.day)), Time.CLOSE)


def match(act: Act, new: SettlementInstruction, counterpart: SettlementInstruction) -> None:
    giver, taker = (new, counterpart) if new.delivers else (counterpart, new)
    # The trade's figures are as the earlier instruction stated them, before any later corporate
    # action.
    stated_at, product = (
        min(new.workflow.stated_at, counterpart.workflow.stated_at),
        new.workflow.product,
    )
    due = act.calendar.settlement_day_from(new.settlement_date)
    trade = new.obligation = counterpart.obligation = obligations.create(
        act,
        giver.workflow.request.key,
        request_id=giver.workflow.request.pk,
        origin=OTHER,
        stream=GROSS,
        seller=giver.owner_id,
        buyer=taker.owner_id,
        seller_account=giver.account_id,
        buyer_account=taker.account_id,
        isin=new.product_id,
        quantity=new.quantity,
        units_date=units_day(product.isin, day_of(stated_at)),
        nominal=bond_pricing.nominal_for(product, due, stated_at),
        currency=product.currency,
        amount_minor=new.amount_minor,
        settlement_date=due,
        held=new.on_hold or counterpart.on_hold,
        held_for=Obligation.HeldFor.PARTY,
    )
    claims.raise_missed(act, trade)
    new.match, counterpart.match = counterpart.workflow.request, new.workflow.request
    counterpart.workflow.set_status(act, MATCHED)
    new.workflow.set_status(act, MATCHED)


def set_hold(one: SettlementInstruction, on_hold: bool) -> None:
    one.on_hold = on_hold
    if one.obligation_id:
        held = on_hold or _other(one).on_hold
        obligations.amend(unit_of_work.get(Obligation, one.obligation_id), held=held)


def cancel(act: Act, one: SettlementInstruction) -> None:
    if not one.obligation_id:
        one.workflow.set_status(act, CANCELLED)
    elif _other(one).asks_to_cancel:
        obligations.cancel(
            act, [unit_of_work.get(Obligation, one.obligation_id)], msg("Both sides asked for it.")
        )
    else:
        one.asks_to_cancel = True
        one.workflow.add_note(
            act, msg("The sender has asked to cancel. The other side must cancel too.")
        )


def follow_obligations(act: Act, ended: Sequence[Obligation]) -> None:
    statuses = {
        one.request_id: one.status for one in ended if one.origin == OTHER and one.request_id
    }
    givers = list(unit_of_work.load(SettlementInstruction, statuses).values())
    takers = unit_of_work.load(SettlementInstruction, [giver.match_id for giver in givers])
    prefetch_kinds([*givers, *takers.values()])
    for giver in givers:
        for side in (giver, takers[giver.match_id]):
            side.workflow.set_status(act, statuses[giver.pk])


def _other(one: SettlementInstruction) -> SettlementInstruction:
    return unit_of_work.get(SettlementInstruction, one.match_id)


def _due_to_lapse(act: Act) -> QuerySet[SettlementInstruction]:
    if act.calendar.was_down(act.today_at(Time.CLOSE)):  # After an outage, senders get another day.
        return SettlementInstruction.objects.none()
    first_counted = act.calendar.add_business_days(act.day + DAY, -UNMATCHED_DAYS.on(act.day))
    return unmatched(act.actor).filter(settlement_date__lt=first_counted)


lapse = record_job(
    "lapse_instruction",
    _("Lapsing an unmatched instruction"),
    _due_to_lapse,
    lambda act, one: one.workflow.set_status(
        act, LAPSED, msg("No instruction matched it in time.")
    ),
)
