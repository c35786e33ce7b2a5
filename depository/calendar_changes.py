"""Moves requests' due dates and recounts their periods when the calendar changes (Procedures
7.6.5).
"""

from datetime import date, time

from django.db.models import Q

from core import unit_of_work
from core.acts import Act
from core.calendar import DAY, Calendar
from core.clock import combine
from core.fields import DueDate
from depository.models import Request
from depository.requests.kinds import KINDS
from depository.requests.loading import load_all


def recount_period(act: Act, before: Calendar, start: date, end: date) -> date:
    """The new end of a period of business days. It is never a day that has passed."""
    days = (start + DAY * number for number in range(1, (end - start).days + 1))
    end = act.calendar.add_business_days(start, sum(map(before.is_business_day, days)))
    return act.calendar.business_day_from(max(end, act.day))


def move_off_closed_day(act: Act, closed: date) -> None:
    due = Q()
    for name, kind in KINDS.items():
        for field in kind.stored_fields:
            if isinstance(field, DueDate):
                due |= Q(kind=name, **{f"data__{field.column}": field.write(closed)})
    next_open = act.calendar.business_day_from(closed)
    for request in load_all(Request.objects.filter(due, is_open=True).order_by("pk")):
        request.follow_closed_day(act, closed, next_open)


def recount_deadlines(act: Act, first_changed: date) -> None:
    """Recalculate when open requests are due.

    Stated dates, and records that await nobody, are skipped.
    """
    dated = [
        name for name, kind in KINDS.items() if any(isinstance(f, DueDate) for f in kind.inputs)
    ]
    records = [name for name, kind in KINDS.items() if kind.record_model]
    running = Request.objects.filter(
        is_open=True, due_at__gte=combine(max(first_changed, act.day), time.min)
    )
    counted = running.exclude(kind__in=dated).exclude(kind__in=records, waiting_on=[])
    for request in load_all(counted.order_by("pk")):
        request.update_queue(act)
        unit_of_work.save(request.request)
