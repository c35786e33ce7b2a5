"""The tile that tells a participant how long it has until the timetable's next deadline."""

from datetime import timedelta

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.documents import Tile
from core.messages import Message, msg

SOON = timedelta(minutes=30)
ON_SETTLEMENT_DAYS = {
    Time.FUNDING: _("Funding deadline"),
    Time.FOREIGN_WITHDRAWALS_BY: _("Withdrawals in other currencies end"),
    Time.KZT_WITHDRAWALS_BY: _("Withdrawals in tenge end"),
    Time.CUT_OFF: _("Last batch and cut-off"),
}
ON_BUSINESS_DAYS = {
    Time.REPO_CALLS_BY: _("Repo calls close"),
    Time.GIVE_UPS_BY: _("Give-ups lapse"),
    Time.CHALLENGES_BY: _("Challenges close"),
    Time.REPO_PAYMENTS_BY: _("Repo payments close"),
    Time.TRANSFERS_BY: _("Transfers between participants end"),
    Time.CLOSE: _("Close"),
}


def next_deadline(act: Act) -> Tile:
    calendar = act.calendar
    days = (calendar.business_day_from(act.day), calendar.add_business_days(act.day, 1))
    deadlines = [
        (calendar.at(day, name), label)
        for day in days
        for name, label in (ON_SETTLEMENT_DAYS | ON_BUSINESS_DAYS).items()
        if name in ON_BUSINESS_DAYS or calendar.is_settlement_day(day)
    ]
    at, label = min((one for one in deadlines if one[0] > act.at), key=lambda one: one[0])
    note = [label, at.time() if at.date() == act.day else at]
    return Tile(_("Next deadline in"), _in_words(at - act.at), note, warning=at - act.at <= SOON)


def _in_words(left: timedelta) -> Message:
    hours, minutes = divmod(left // timedelta(minutes=1), 60)
    if hours:
        return msg("{hours} h {minutes} min", hours=hours, minutes=minutes)
    return msg("{minutes} min", minutes=minutes)
