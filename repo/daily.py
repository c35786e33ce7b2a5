"""What moves a repo on by itself: its legs, the timetable, prices and the calendar."""

from collections.abc import Collection, Sequence
from datetime import date

from django.db.models import Q, QuerySet
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.phrases import say
from depository.jobs import on_contracts, on_requests
from depository.requests.kinds import LAPSED
from repo import book, calls, defaults, readiness
from repo.ending import end
from repo.kinds.amendments import Amendment, Annulment, DateChange, Substitution
from repo.markets import DIRECT
from repo.models import CLOSED, LIVE, OPEN, PENDING, PROPOSED, TERMINATED, Repo
from settlement.models import REPO_CLOSE, REPO_OPEN, SETTLED, Obligation


def follow_legs(act: Act, obligations: Sequence[Obligation]) -> None:
    """These have just settled or been cancelled."""
    legs = [one for one in obligations if one.origin in (REPO_OPEN, REPO_CLOSE)]
    for leg, repo in zip(legs, book.of_legs(legs), strict=True):
        if repo.status not in LIVE:
            continue
        if leg.status != SETTLED:
            end(act, repo, TERMINATED, say("Its closing leg is cancelled."))
        elif leg.origin == REPO_OPEN:
            repo.paper.move(act, OPEN)
        else:
            calls.mark_returned(act, repo)
            end(act, repo, CLOSED)


def _revalue(act: Act, repo: Repo) -> None:
    calls.give_notice(act, repo)
    if repo.closing_date == act.day and readiness.not_yet_ready(repo):
        note = say("It closes today. Say that you are ready before 17:30 (Rules 26).")
        repo.paper.tell(act, note)


revalue = on_contracts(
    "revalue_repo",
    _("Revaluing a repo"),
    lambda act: Repo.objects.filter(status=OPEN).order_by("pk"),
    _revalue,
    may_abandon=False,
)


def revalue_at_once(act: Act, isins: Collection[str]) -> None:
    """The entitled side is told without delay, while it can still call (Agreement 19, 21)."""
    if act.calendar.is_between(act.as_of, Time.OPEN, Time.REPO_CALLS_BY):
        for repo in book.where(status=OPEN, market=DIRECT, product__in=isins):
            if bool(repo.entitled) != calls.may_call(act, repo):
                calls.give_notice(act, repo)


flag_unpaid_calls = on_contracts(
    "flag_call",
    _("Flagging an unpaid call"),
    lambda act: Repo.objects.filter(status=OPEN, call_day=act.day, call_minor__gt=0).order_by("pk"),
    calls.flag_unpaid,
    may_abandon=False,
)


def _unsettled(act: Act) -> QuerySet[Repo]:
    unopened = Q(status__in=(PROPOSED, PENDING), opening_date__lte=act.day)
    unclosed = Q(status=OPEN, closing_date__lte=act.day)
    return Repo.objects.filter(unopened | unclosed).order_by("-status", "pk")


def _end(act: Act, repo: Repo) -> None:
    if repo.status == PROPOSED:
        repo.paper.move(act, LAPSED)
    elif repo.status == OPEN and repo.close_early_by and act.day < repo.close_early_by:
        readiness.try_again_tomorrow(act, repo)
    elif repo.status == PENDING or repo.rules.must_be_ready:
        defaults.default(act, repo)


end_unsettled = on_contracts("end_repo", _("Ending an unsettled repo"), _unsettled, _end)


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
    if act.calendar.is_settlement_day(day):
        return
    # Its opening leg cannot be put off, or it could fall due together with its closing leg.
    for repo in book.where(status=PROPOSED, opening_date=day):
        repo.paper.move(act, LAPSED)
    for repo in book.where(status=PENDING, opening_date=day):
        end(act, repo, TERMINATED, say("The opening leg did not settle."))
    for repo in book.where(status__in=(PENDING, OPEN), closing_date=day):
        readiness.move_off_closed_day(act, repo)
