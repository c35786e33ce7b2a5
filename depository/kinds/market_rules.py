"""Requests by which staff change parameters, the calendar and the timetable, or issue notices."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise
from typing import Self

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import CLOSED, DAY, DAY_KINDS, DEFAULT_TIMES, Calendar, Time
from core.clock import combine
from core.events import Event
from core.fields import Choice, Date, DayKind, LongText, Text, TimeOfDay, without_ambiguity
from core.messages import CodeLabel, Message, label_for, msg, name_code
from core.models import DeclaredDay, MovedTime, ParameterValue, load_calendar
from core.parameters import PARAMETERS
from core.refusals import NotAllowed, Refusal, TooLate, Unknown
from depository import calendar_changes
from depository.notifications.notices import announce
from depository.requests.bulk import BulkKind
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, Kind
from depository.requests.reviewed import RULES
from ledger import backdating

# This day has been declared open or closed, or one of its times has moved.
calendar_changed = Event[[Act, date]]()
# Sent before `calendar_changed` when days are declared, with the calendar as it was before.
days_declared = Event[[Act, Calendar]]()

DAY_KIND = DayKind(_("Kind"), DAY_KINDS)


def time_label(name: str) -> CodeLabel:
    """The bare word "open" is a status, for which Russian has another word."""
    return name_code("open", _("opening of the day")) if name == Time.OPEN else label_for(name)


class TimeName(Choice):
    def shown(self, value: str) -> object:
        return time_label(value)


class ParameterName(Choice):
    def read(self, text: str) -> str:
        if text.lower() not in self.options:
            raise Unknown("There is no parameter “{name}”.", name=text[:40])
        return text.lower()

    def shown(self, value: str) -> object:
        return value


class ParameterText(Text):
    def from_form(self, text: str) -> str:
        return without_ambiguity(text)


class ParameterChange(BulkKind):
    name = "parameters"
    title = _("Change a parameter")
    group = RULES
    supervised = signs_effects = True

    parameter = ParameterName(_("Parameter"), PARAMETERS, column="name")
    value = ParameterText(_("Value"))
    effective_from = Date(
        _("Effective from"), column="from", hint=_("Empty means from now on.")
    ).optional()

    def current_values(self, act: Act) -> Mapping[str, object]:
        parameter = PARAMETERS[self.parameter]
        return {"value": parameter.field.write(parameter.on(self.effective_from or act.day))}

    def validate(self) -> None:
        field = PARAMETERS[self.parameter].field
        try:
            self.value = field.write(field.read(self.value))
        except Refusal as refusal:
            raise refusal.about("value") from None

    def check_row(self, act: Act, row_context: None) -> bool:
        """A figure for days that are over would change what has been charged for them."""
        day = self.effective_from
        if not day or day >= act.day or not backdating.has_entries_before(act.day):
            return True
        stated = ParameterValue.objects.filter(name=self.parameter, effective_from=day)
        if (latest := stated.order_by("pk").last()) and latest.value == self.value:
            return False
        raise NotAllowed(
            "{day} has passed. A parameter can change only from today on.", field="from", day=day
        )

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        # A replay's undated figures have always held, so a dated row overrides them.
        undated = date.min if act.actor.is_replay else act.day
        ParameterValue.objects.bulk_create(
            ParameterValue(
                name=r.parameter, value=r.value, effective_from=r.effective_from or undated
            )
            for r in rows
        )


class CalendarChange(BulkKind):
    name = "calendar"
    title = _("Add a holiday or working day")
    guidance = _(
        "Anything due on a new holiday moves to the next open day. Periods that are still running, "
        "such as T+2, are recalculated (7.6.5)."
    )
    group = RULES
    supervised = signs_effects = True

    day = Date(_("Date"), column="date")
    kind = DAY_KIND

    def current_values(self, act: Act) -> Mapping[str, object]:
        return {"kind": act.calendar.kind(self.day)}

    def check_row(self, act: Act, row_context: None) -> bool:
        if self.day > act.day or self.kind == act.calendar.kind(self.day):
            return True
        is_over = act.as_of >= act.calendar.at(self.day, Time.CLOSE)
        if is_over and backdating.has_entries_before(self.day + DAY):
            raise NotAllowed("{day} has passed, and cannot be changed.", field="date", day=self.day)
        if self.day == act.day and backdating.has_settled(since=self.day):
            raise NotAllowed(
                "Trades have already settled today, so today cannot become a holiday.", field="date"
            )
        return True

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        before = act.calendar
        for row in rows:
            DeclaredDay.objects.update_or_create(day=row.day, defaults={"kind": row.kind})
        act.calendar = load_calendar()
        days_declared(act, before)
        for row in rows:
            if row.day < act.day:
                continue
            if act.calendar.kind(row.day) == CLOSED:
                calendar_changes.move_off_closed_day(act, row.day)
            calendar_changed(act, row.day)
            text = msg(
                "The calendar has changed. {day}: {kind}.", day=row.day, kind=label_for(row.kind)
            )
            announce(act, text)
        calendar_changes.recount_deadlines(act, min((row.day for row in rows), default=act.day))


class TimetableChange(Kind):
    name = "timetable_changes"
    title = _("Change a cut-off time")
    guidance = _(
        "The change applies to one day only, and is announced to every participant (5.2.10)."
    )
    group = RULES
    senders = Sender.STAFF
    supervised = True

    day = Date(_("Date"), column="date")
    step = TimeName(_("Time to change"), [time.value for time in Time])
    time = TimeOfDay(_("New time"))
    reason = Text(_("Reason"))

    IN_ORDER = (
        (Time.OPEN, Time.FUNDING, Time.MAIN_CYCLE_BY, Time.WITHDRAWALS_FROM, Time.REPO_CYCLE_BY),
        (Time.REPO_CYCLE_BY, Time.CUT_OFF, Time.CLOSE, Time.TECHNOLOGY_FROM),
        (Time.OPEN, Time.TRANSFERS_FROM, Time.TRANSFERS_BY, Time.CLOSE),
        (Time.OPEN, Time.REPO_CALLS_BY, Time.REPO_PAYMENTS_BY, Time.CLOSE),
        (Time.OPEN, Time.REPO_ORDERS_BY, Time.CUT_OFF),
        (Time.OPEN, Time.GIVE_UPS_BY, Time.CLOSE),
        (Time.WITHDRAWALS_FROM, Time.FOREIGN_WITHDRAWALS_BY, Time.CLOSE),
        (Time.WITHDRAWALS_FROM, Time.KZT_WITHDRAWALS_BY, Time.CLOSE),
    )

    def current_values(self, act: Act) -> Mapping[str, object]:
        return {"time": act.calendar.at(self.day, Time(self.step)).time()}

    def check(self, act: Act) -> None:
        old, new = act.calendar.at(self.day, Time(self.step)), combine(self.day, self.time)
        if min(old, new) <= act.as_of:
            raise TooLate("Both the current time and the new one must be in the future.")
        moved = Calendar({}, {**act.calendar.moved_times, (self.day, self.step): self.time})
        for sequence in self.IN_ORDER:
            for earlier, later in pairwise(sequence):
                if moved.at(self.day, earlier) >= moved.at(self.day, later):
                    raise NotAllowed(
                        "“{earlier}” must stay before “{later}”. Move the other one first.",
                        field="time",
                        earlier=time_label(earlier),
                        later=time_label(later),
                    )

    def start(self, act: Act) -> None:
        MovedTime.objects.update_or_create(
            day=self.day, name=self.step, defaults={"time": self.time}
        )
        act.calendar = load_calendar()
        calendar_changed(act, self.day)
        text = msg(
            "On {day}, “{step}” is at {time} instead of {usual}: {reason}",
            day=self.day,
            step=time_label(self.step),
            time=self.time,
            usual=DEFAULT_TIMES[Time(self.step)],
            reason=self.reason,
        )
        announce(act, text)
        self.set_status(act, COMPLETED)


class MarketNotice(Kind):
    name = "market_notices"
    title = _("Market notice")
    guidance = _("It goes to every participant's inbox, and by e-mail (1.5.2).")
    group = RULES
    senders = Sender.STAFF
    four_eyes = False

    heading = Text(_("Heading"))
    text = LongText(_("Text"))

    def summary(self) -> Message:
        return msg("{text}", text=self.heading)

    def start(self, act: Act) -> None:
        announce(act, msg("Market notice: {heading}\n{text}", heading=self.heading, text=self.text))
        self.set_status(act, COMPLETED)
