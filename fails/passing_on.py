"""Defers the compensation invoice of a participant in the middle of a chain of fails, until that
participant has been paid itself.
"""

from collections.abc import Sequence

from billing import charges
from billing.models import Invoice
from core.acts import Act
from core.messages import msg
from depository.notifications.notices import notify
from fails.models import ESCALATED, KNOCK_ON, OPEN, Fail


def invoice_compensation(act: Act, compensated: Sequence[Fail]) -> None:
    """Each deferred charge gets its own invoice, since each falls due on a different day."""
    due = []
    for fail in compensated:
        if fail.charge and _awaits_compensation(fail):
            charges.create_invoices(act, [fail.charge], None)
        elif fail.charge:
            due.append(fail.charge)
    charges.create_invoices(act, due, charges.RECOVERY_BUSINESS_DAYS)


def set_deferred_due_dates(act: Act) -> None:
    passed_on = Fail.objects.filter(charge__invoice__isnull=False, charge__invoice__due_date=None)
    for waiting in Invoice.objects.filter(pk__in=passed_on.values("charge__invoice")).order_by(
        "pk"
    ):
        if not any(map(_awaits_compensation, passed_on.filter(charge__invoice=waiting))):
            waiting.due_date = day = charges.due_after(act, charges.RECOVERY_BUSINESS_DAYS)
            waiting.save()
            text = msg("Invoice {invoice} is now due on {day}.", invoice=waiting, day=day)
            act.audit(f"invoice:{waiting.pk}", text)
            notify(act, [waiting.participant_id], text, waiting.link)


def _awaits_compensation(middle: Fail) -> bool:
    """Whether the participant in the middle has yet to be paid in full for what it missed."""
    missed = Fail.objects.filter(obligation__id__any=middle.waits_on).select_related("obligation")
    return middle.cause == KNOCK_ON and any(
        one.injured == middle.participant
        and (one.status in (OPEN, ESCALATED) or one.paid_out_minor < one.compensation_minor)
        for one in missed
    )
