"""What moves a repo on by itself: its legs, the timetable, prices and the calendar."""

from collections.abc import Sequence
from datetime import date

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.money import Money
from core.phrases import say
from depository.jobs import on_requests
from depository.models import Request
from depository.notices import alert_staff
from depository.requests.kinds import LAPSED
from repo.deal import CLOSED, OPEN, PENDING, PROPOSED, TERMINATED
from repo.kinds.amendments import Amendment, Annulment, DateChange, Substitution
from repo.kinds.deals import Repo
from repo.markets import DIRECT
from settlement.models import REPO_CLOSE, REPO_OPEN, SETTLED, Obligation


def follow_legs(act: Act, obligations: Sequence[Obligation]) -> None:
    for leg in obligations:
        if leg.origin not in (REPO_OPEN, REPO_CLOSE):
            continue
        deal = Repo.of(Request.objects.get(pk=leg.request_id or 0))
        if not deal.request.is_open:
            continue
        if leg.status != SETTLED:
            deal.end(act, TERMINATED, say("Its closing leg is cancelled."))
        elif leg.origin == REPO_OPEN:
            deal.move(act, OPEN)
        else:
            deal.request.compensation_payments.filter(returned_on=None).update(returned_on=act.day)
            deal.end(act, CLOSED)


def _revalue(deal: Repo, act: Act) -> None:
    deal.give_notice(act)
    if deal.closing_date == act.day and deal.not_yet_ready():
        deal.tell(act, say("It closes today. Say that you are ready before 17:30 (Rules 26)."))


revalue = on_requests(
    "revalue_repo",
    _("Revaluing a repo"),
    lambda act: Repo.stored(OPEN),
    _revalue,
    may_abandon=False,
)


def revalue_at_once(act: Act, isins: set[str]) -> None:
    """The entitled side is told without delay, while it can still call (Agreement 19, 21)."""
    if act.calendar.is_between(act.as_of, Time.OPEN, Time.REPO_CALLS_BY):
        for deal in Repo.in_status(OPEN, market=DIRECT):
            if deal.product.isin in isins and bool(deal.entitled) != deal.may_call(act):
                deal.give_notice(act)


def _flag_if_unpaid(deal: Repo, act: Act) -> None:
    if deal.call_minor:
        deal.unpaid_day, deal.defaulter = act.day, deal.called_side
        note = say(
            "The call for {money} is unpaid. The caller may demand closing until 12:30 on the "
            "next business day (Agreement 44).",
            money=Money(deal.call_minor, deal.currency),
        )
        deal.tell(act, note)
        alert_staff(act, note, deal.request.link)


flag_unpaid_calls = on_requests(
    "flag_call",
    _("Flagging an unpaid call"),
    lambda act: Repo.stored(OPEN, call_day=act.day),
    _flag_if_unpaid,
    may_abandon=False,
)


def _unsettled(act: Act) -> QuerySet[Request]:
    unopened = Repo.stored(PROPOSED, PENDING, opening_date__lte=act.day)
    return (unopened | Repo.stored(OPEN, closing_date__lte=act.day)).order_by("-status", "pk")


def _end(deal: Repo, act: Act) -> None:
    if deal.status == PROPOSED:
        deal.move(act, LAPSED)
    elif deal.status == OPEN and deal.close_early_by and act.day < deal.close_early_by:
        deal.set_closing(act, act.calendar.add_settlement_days(act.day, 1), deal.exact_rate)
        deal.update_closing_leg(act)
        deal.tell(act, say("It now closes on {day}.", day=deal.closing_date))
    elif deal.status == PENDING or deal.rules.must_be_ready:
        deal.default(act)


end_unsettled = on_requests("end_repo", _("Ending an unsettled repo"), _unsettled, _end)


def _lapse_if_moot(amendment: Amendment, act: Act) -> None:
    if amendment.deal.status != (PENDING if isinstance(amendment, Substitution) else OPEN):
        amendment.move(act, LAPSED)


lapse_amendments = on_requests(
    "lapse_amendment",
    _("Lapsing a request"),
    lambda act: (
        DateChange.stored(PENDING) | Annulment.stored(PENDING) | Substitution.stored(PENDING)
    ),
    _lapse_if_moot,
)


def follow_calendar(act: Act, day: date) -> None:
    """Rules 24: interest runs on to the new date, unless the deal fixed its closing price."""
    if act.calendar.is_settlement_day(day):
        return
    # Its opening leg cannot be put off, or it could fall due together with its closing leg.
    for deal in Repo.in_status(PROPOSED, opening_date=day):
        deal.move(act, LAPSED)
    for deal in Repo.in_status(PENDING, opening_date=day):
        deal.end(act, TERMINATED, say("The opening leg did not settle."))
    next_open = act.calendar.settlement_day_from(day)
    for deal in Repo.in_status(PENDING, OPEN, closing_date=day):
        if deal.closing_price is None and not deal.rules.interest_to_agreed_date:
            deal.set_closing(act, day, deal.exact_rate)
        deal.closing_date, deal.ready_sides = next_open, []
        deal.update_closing_leg(act, held=bool(deal.not_yet_ready()))
        deal.tell(act, say("{closed} is closed: moved to {day}.", closed=day, day=next_open))
