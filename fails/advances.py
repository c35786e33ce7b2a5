"""The guarantee fund's advances against a participant's money in transit, and their repayment
(Procedures, Attachment 2, 5.5 to 5.9).
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from django.db.models import F, QuerySet
from django.utils.translation import gettext_lazy as _

from billing import charges, debts
from billing.models import Charge
from billing.payments import ChargePayment
from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.fields import Amount
from core.messages import msg
from core.money import KZT, Money
from core.parameters import Parameter
from core.refusals import NotAllowed
from depository.jobs import record_job
from depository.recycling import queue
from fails import guarantee, order_follow_up
from fails.guarantee import Draw
from fails.models import ADVANCED, REPAID, Advance, GuaranteeEvent
from ledger.balances import PositionKey, free
from ledger.journal import Move, post
from ledger.mandates import debit_mandate
from settlement import earmarks
from settlement.funding import net_needs
from settlement.models import FUNDING, MAIN, PENDING, REPO, SETTLED, Earmark, Obligation, Total

SERVICE_CHARGE = Parameter(
    "facilitation_charge", Amount(_("Charge for a cash facilitation, KZT"), zero=True), "0"
)
REPAYMENT_BUSINESS_DAYS = 2


def headroom(act: Act, one: Advance) -> Money:
    return Money(guarantee.headroom(_event(act, one), one.currency), one.currency)


def amount_to_advance(act: Act, one: Advance, amount_minor: int | None) -> Money:
    """The amount that staff name, or else the most that is allowed."""
    if amount_minor and amount_minor > one.amount_minor:
        raise NotAllowed(
            "The maximum is {limit}.", field="amount", limit=one.money(one.amount_minor)
        )
    most = min(one.amount_minor, headroom(act, one).minor)
    return one.money(amount_minor or most or one.amount_minor)


def shortfall(act: Act, one: Advance) -> Money:
    """What the participant lacks for the cycles up to the named date.

    Negative if it has cash to spare.
    """
    key, day = (one.participant_id, one.currency), one.workflow.settlement_date
    return one.money(net_needs(day, party=key[0])[key] - free(*key))


def require_shortfall(act: Act, one: Advance) -> None:
    day = one.workflow.settlement_date
    owed_that_day = Total.objects.filter(
        party=one.participant_id,
        currency=one.currency,
        settlement_date=day,
        stream__in=(MAIN, REPO, FUNDING),
        status=PENDING,
        value_minor__gt=0,
    )
    if shortfall(act, one).minor <= 0 or not (day == act.day or owed_that_day.exists()):
        raise NotAllowed(
            "{participant} is not short of {currency} for the obligations of {day} "
            "(Attachment 2, 5.5).",
            participant=one.participant_id,
            currency=one.currency,
            day=day,
        )


def pay_out(act: Act, one: Advance, amount_minor: int | None) -> None:
    event, money = _event(act, one), amount_to_advance(act, one, amount_minor)
    reference = one.workflow.reference
    require_shortfall(act, one)
    guarantee.require_headroom(event, money)
    guarantee.record_draws(act, [Draw(event, "facilitation", reference, money)])
    post(act, "facilitation", reference, [Move(CSD, one.participant_id, one.currency, money.minor)])
    fee, detail = Money(SERVICE_CHARGE.on(act.day), KZT), msg("Service charge")
    charges.save_charges(
        [
            charges.build_charge(
                act, one.participant_id, "facilitation_charge", reference, fee, detail
            )
        ]
    )
    one.event, one.advanced_on = event, act.day
    one.due_date = act.calendar.add_business_days(act.day, REPAYMENT_BUSINESS_DAYS)
    one.advanced_minor = one.outstanding_minor = money.minor
    one.own_share_minor = one.amount_minor - money.minor
    _lock(act, one, money.minor)
    one.workflow.set_status(act, ADVANCED, msg("{money} credited.", money=money))
    _record_debt(one)
    order_follow_up.follow_credit(act, one.participant_id, money)


def _lock(act: Act, one: Advance, amount_minor: int) -> None:
    """Earmark the advance for that date's net obligations and currency legs, and for
    nothing else.
    """
    earmark = _earmark(one)
    earmark.save()
    one.earmark = earmark
    earmarks.set_locked(act, earmark, amount_minor)
    for leg in earmarks.payable_from(earmark).filter(status=PENDING, stream=FUNDING).order_by("pk"):
        queue.enqueue(unit_of_work.identity_map(leg))


def _earmark(one: Advance) -> Earmark:
    day = one.workflow.settlement_date
    return Earmark(holder=one.participant_id, currency=one.currency, settlement_date=day)


def lock_unspent(act: Act) -> None:
    """Earmark the unspent part of each advance from an earlier release, which had no lock."""
    for one in _known(_unrepaid().filter(earmark=None)):
        _lock(act, one, min(one.outstanding_minor, earmarks.still_to_pay_minor(_earmark(one))))
        one.workflow.save(act)


def repay_from_credit(act: Act, participant: str, money: Money) -> None:
    own = _unrepaid().filter(participant=participant, currency=money.currency)
    left = money.minor
    for one in unit_of_work.get_or_compute(
        Advance, (participant, money.currency), lambda: _known(own)
    ):
        stays = min(left, one.own_share_minor)
        repays = min(left - stays, one.outstanding_minor)
        left -= stays + repays
        one.own_share_minor -= stays
        one.workflow.save(act)
        if repays:
            if one.invoiced:
                charges.accrue_before_payment(act, participant, one.currency)
            move = Move(participant, CSD, one.currency, repays)
            # The repayment takes only the money that has just come, so it jumps no queue.
            by_rule = act.as_timetable()
            with debit_mandate(by_rule, (participant, one.currency)):  # Attachment 2, 5.9.
                post(by_rule, "facilitation_repayment", one.workflow.reference, [move])
            Charge.objects.filter(pk=one.charge_id or 0).update(
                paid_minor=F("paid_minor") + repays,
                owed_to_fund_minor=F("owed_to_fund_minor") - repays,
            )
            _repaid(act, one, repays)


class CreditShare(NamedTuple):
    """A part of the next bank credits: one that adds to the participant's cover, then one that
    only repays the fund.
    """

    covers_minor: int
    repays_minor: int


def credit_shares(day: date, **only: str) -> dict[PositionKey, list[CreditShare]]:
    """How `repay_from_credit` would divide the next credits, for the obligations due by `day`."""
    found = defaultdict[PositionKey, list[CreditShare]](list)
    for one in _unrepaid().filter(**only).select_related("earmark"):
        locked = drawn = 0
        if earmark := one.earmark:
            due = earmarks.payable_from(earmark).filter(status=PENDING, settlement_date__lte=day)
            locked = min(earmark.amount_minor, one.outstanding_minor)
            drawn = earmarks.drawn_by(list(due.values_list("pk", flat=True)), day).get(earmark, 0)
        # Repaying what is locked unlocks as much, which is a gain unless the day would draw on it.
        idle = max(0, locked - drawn)
        found[one.participant_id, one.currency] += [
            CreditShare(one.own_share_minor, one.outstanding_minor - locked),
            CreditShare(idle, locked - idle),
        ]
    return found


def repaid_before(shares: Sequence[CreditShare], lacking_minor: int) -> int:
    """How much of the credits goes to the fund before they have covered what is lacking."""
    repaid = 0
    for share in shares:
        if (lacking_minor := lacking_minor - share.covers_minor) <= 0:
            break
        repaid += share.repays_minor
    return repaid


def cover_from(shares: Sequence[CreditShare], credit_minor: int) -> int:
    """How much a credit adds to the participant's cover."""
    covered = 0
    for share in shares:
        covered += min(credit_minor, share.covers_minor)
        credit_minor = max(0, credit_minor - share.covers_minor - share.repays_minor)
    return covered + credit_minor


def repay_from_invoice(act: Act, paid: ChargePayment) -> None:
    if paid.charge.kind == "facilitation":
        for one in _known(Advance.objects.filter(charge=paid.charge, status=ADVANCED)):
            _repaid(act, one, paid.to_fund_minor)


def follow_refunds(act: Act, ended: Sequence[Obligation]) -> None:
    """An agent's refund arrives locked. The advances that had paid keep their shares of it."""
    for refund in ended:
        if refund.earmark_id and refund.is_payment and refund.status == SETTLED:
            earmark = unit_of_work.get(Earmark, refund.earmark_id)
            if earmark.settlement_date:
                earmarks.set_locked(
                    act, earmark, max(0, earmark.amount_minor - refund.amount_minor)
                )
                _lock_again(act, refund)


def _lock_again(act: Act, refund: Obligation) -> None:
    """Advances pay first, and in order.

    So each is unspent by whatever the remaining trades no longer need.
    """
    own = _unrepaid().filter(participant=refund.payee, earmark__currency=refund.currency)
    left, taken = refund.amount_minor, 0
    for one in _known(own.order_by("earmark__settlement_date", "pk")):
        earmark = unit_of_work.get(Earmark, one.earmark_id)
        paid = earmarks.payable_from(earmark).filter(settled_on__gte=one.advanced_on or act.day)
        trades = paid.filter(stream=FUNDING).values("parent")
        refunds = Obligation.objects.filter(
            parent__in=trades, payee=earmark.holder, earmark__isnull=False, status=SETTLED
        )
        spent = min(
            one.advanced_minor,
            max(0, Obligation.total_minor(paid) - Obligation.total_minor(refunds) - taken),
        )
        taken += spent
        unspent = min(one.outstanding_minor, one.advanced_minor - spent)
        back = min(left, unspent - earmark.amount_minor)
        if back > 0 and refunds.filter(pk=refund.pk).exists():
            earmarks.set_locked(act, earmark, earmark.amount_minor + back)
            left -= back


def follow_calendar(act: Act, day: date) -> None:
    """The term is counted in business days, and an outage at its end lengthens it."""
    for one in _known(_running().filter(due_date__gte=day)):
        due_date = act.calendar.add_business_days(one.advanced_on or day, REPAYMENT_BUSINESS_DAYS)
        due_date = act.calendar.deadline(due_date, Time.CLOSE).date()
        if due_date != one.due_date:
            one.due_date = due_date
            one.workflow.save(act)
            _record_debt(one)


def _repaid(act: Act, one: Advance, amount_minor: int) -> None:
    event = unit_of_work.get(GuaranteeEvent, one.event_id)
    guarantee.record_draws(
        act, [Draw(event, "recovery", one.workflow.reference, one.money(-amount_minor))]
    )
    one.outstanding_minor -= amount_minor
    if one.earmark_id:
        earmark = unit_of_work.get(Earmark, one.earmark_id)
        earmarks.set_locked(act, earmark, min(earmark.amount_minor, one.outstanding_minor))
    note = msg("{money} repaid to the fund.", money=one.money(amount_minor))
    one.workflow.set_status(act, ADVANCED if one.outstanding_minor else REPAID, note)
    _record_debt(one)


def _invoice(act: Act, one: Advance) -> None:
    money = one.money(one.outstanding_minor)
    draft = charges.build_charge(
        act,
        one.participant_id,
        "facilitation",
        one.workflow.reference,
        money,
        msg("Advanced on {day}, and not repaid", day=one.advanced_on),
        owed_to_fund_minor=money.minor,
    )
    [one.charge] = lines = charges.save_charges([draft])
    charges.create_invoices(act, lines, charges.RECOVERY_BUSINESS_DAYS)
    one.workflow.add_note(act, msg("{money} is unpaid, and has been invoiced.", money=money))
    _record_debt(one)


def _record_debt(one: Advance) -> None:
    """Once the advance is invoiced, the charge is the debt."""
    debts.set_debt(
        one.workflow.request.subject,
        debts.ADVANCE,
        debtor=one.participant_id,
        creditor=CSD,
        money=one.money(0 if one.invoiced else one.outstanding_minor),
        reference=one.workflow.reference,
        due_date=one.due_date,
    )


def _event(act: Act, one: Advance) -> GuaranteeEvent:
    """A participant's advances for one settlement date are one event."""
    day = str(one.workflow.settlement_date)
    earlier = Advance.objects.filter(
        participant=one.participant_id, request__data__settlement_date=day
    )
    if (
        event := GuaranteeEvent.objects.filter(pk__in=earlier.values("event"))
        .order_by("pk")
        .first()
    ):
        return guarantee.with_rates(act, event)
    return guarantee.event_for(act, one.participant_id, day)


def _running() -> QuerySet[Advance]:
    return _unrepaid().filter(charge=None)


def _unrepaid() -> QuerySet[Advance]:
    return Advance.objects.filter(status=ADVANCED).order_by("pk")


def _known(advances: QuerySet[Advance]) -> list[Advance]:
    return [unit_of_work.identity_map(one) for one in advances]


invoice_unrepaid = record_job(
    "invoice_advance",
    _("Issuing an invoice"),
    lambda act: _running().filter(due_date__lte=act.day),
    _invoice,
    may_abandon=False,
)
