"""Advances repos automatically: as their legs settle, at timetable steps, and when prices or the
calendar change.
"""

from collections.abc import Collection, Sequence
from datetime import date

from django.db.models import F, Q, QuerySet
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.calendar import Calendar, Time
from core.messages import Message, msg
from depository.calendar_changes import recount_period
from depository.jobs import SingleStepJob, record_job, request_job
from depository.models import Account
from depository.requests.kinds import LAPSED
from fails.models import Fail
from repo import (
    defaults,
    legs,
    margin_calls,
    pricing,
    queries,
    readiness,
    second_attempts,
    unpaid_returns,
)
from repo.ending import end_repo
from repo.kinds.amendments import Annulment, DateChange, RepoAmendment, Substitution
from repo.markets import AUTO, DIRECT
from repo.models import CLOSED, LIVE, OPEN, PENDING, PROPOSED, TERMINATED, Repo
from settlement.models import REPO_CLOSE, REPO_OPEN, SETTLED, Obligation


def follow_legs(act: Act, obligations: Sequence[Obligation]) -> None:
    """Open or end the repos whose legs have just settled or been cancelled."""
    ended = [one for one in obligations if one.origin in (REPO_OPEN, REPO_CLOSE)]
    closed = []
    for leg, repo in zip(ended, queries.repos_for_legs(ended), strict=True):
        if repo.status not in LIVE:
            continue
        if leg.status != SETTLED:
            end_repo(act, repo, TERMINATED, msg("Its closing leg is cancelled."))
        elif leg.origin == REPO_OPEN:
            second_attempts.reset(repo)
            repo.workflow.set_status(act, OPEN)
        else:
            closed.append((repo, unpaid_returns.unpaid_minor(repo)))
            margin_calls.mark_returned(act, repo)
            end_repo(act, repo, CLOSED)
    for repo, unpaid_minor in closed:
        unpaid_returns.record_debt(act, repo, unpaid_minor)


def ask_about_retry(act: Act, obligations: Sequence[Obligation]) -> None:
    """Ask about a second attempt for the legs that have just been tried and were not covered."""
    keys = [one.pk for one in obligations if one.origin in (REPO_OPEN, REPO_CLOSE)]
    tried = [leg for leg in unit_of_work.load(Obligation, keys).values() if leg.status == PENDING]
    for repo in queries.repos_for_legs(tried):
        if repo.status in LIVE and repo.rules.penalises_opening:
            second_attempts.note_attempt(act, repo)


def follow_confirmer(act: Act, account: Account) -> None:
    either_side = Q(seller_account=account.pk) | Q(buyer_account=account.pk)
    for repo in queries.load_repos(either_side, status__in=LIVE):
        if repo.status == PROPOSED and not legs.unconfirmed_parties(repo):
            # Only a confirmation concludes the deal, and the account's owner must now give it.
            repo.confirmed_by = sorted(set(repo.confirmed_by) - {account.participant_id})
        elif repo.status == PENDING and not second_attempts.is_stopped(repo):
            legs.hold_if_unconfirmed(repo)
        repo.workflow.save(act)


def _revalue(act: Act, repo: Repo) -> None:
    margin_calls.give_notice(act, repo)
    if repo.closing_date == act.day and readiness.unready_parties(repo):
        note = msg(
            "The repo closes today. Press “Ready to close” before {deadline} (Rules 26).",
            deadline=readiness.cut_off(act, repo),
        )
        repo.workflow.add_note(act, note)


revalue = record_job(
    "revalue_repo",
    _("Revaluing a repo"),
    lambda act: Repo.objects.filter(status=OPEN).order_by("pk"),
    _revalue,
    may_abandon=False,
)


def revalue_at_once(act: Act, isins: Collection[str]) -> None:
    """The entitled side is told without delay, while it can still call (Agreement 19, 21)."""
    if act.calendar.is_business_day(act.day) and act.today_at(
        Time.OPEN
    ) <= act.as_of < margin_calls.call_deadline(act):
        for repo in queries.load_repos(status=OPEN, market=DIRECT, product__in=isins):
            if repo.entitled != margin_calls.entitled_side(act, repo):
                margin_calls.give_notice(act, repo)


def _unflagged_calls(act: Act) -> QuerySet[Repo]:
    called = Repo.objects.filter(status=OPEN, call_day__lte=act.day, call_minor__gt=0)
    return called.filter(Q(unpaid_day=None) | Q(unpaid_day__lt=F("call_day"))).order_by("pk")


flag_unpaid_calls = record_job(
    "flag_call",
    _("Flagging an unpaid margin call"),
    _unflagged_calls,
    margin_calls.flag_unpaid,
    may_abandon=False,
)


def _restate_deadline(act: Act, repo: Repo) -> None:
    row, deadline = repo.workflow.request, repo.workflow.due(act)
    if deadline != row.due_at and row.waiting_on:
        repo.workflow.add_note(act, msg("The deadline is now {deadline}.", deadline=deadline))
    elif deadline != row.due_at:
        repo.workflow.save(act)


def _missed_by_an_outage(act: Act) -> QuerySet[Repo]:
    due = Repo.objects.filter(status=OPEN, request__due_at=act.as_of).order_by("pk")
    return due if act.calendar.was_down(act.as_of) else due.none()


restate_deadlines = record_job(
    "restate_repo_deadline",
    _("Updating the queues"),
    _missed_by_an_outage,
    _restate_deadline,
    may_abandon=False,
)


def _unsettled(act: Act) -> QuerySet[Repo]:
    unopened = Q(status__in=(PROPOSED, PENDING), opening_date__lte=act.day)
    unclosed = Q(status=OPEN, closing_date__lte=act.day)
    return Repo.objects.filter(unopened | unclosed).order_by("-status", "pk")


def _end(act: Act, repo: Repo) -> None:
    if repo.status == PROPOSED:
        repo.workflow.set_status(act, LAPSED, msg("It was not confirmed in time."))
    elif readiness.is_day_lost(act):
        _handle_outage(act, repo)
    elif readiness.has_more_days(act, repo):
        readiness.try_again_tomorrow(act, repo)
    elif repo.status == PENDING or repo.rules.must_be_ready:
        defaults.declare_default(act, repo)


def _handle_outage(act: Act, repo: Repo) -> None:
    """The repo goes on as if the day had been closed, unless it had failed before the outage."""
    leg = legs.next_leg(repo)
    if repo.status == PENDING:
        end_repo(act, repo, TERMINATED, msg("The opening leg did not settle."))
    elif repo.rules.must_be_ready or (
        repo.closing_date == act.day and not Fail.objects.filter(obligation=leg).exists()
    ):
        day = act.calendar.add_settlement_days(act.day, 1)
        why = msg("The depository was down. It now closes on {day}.", day=day)
        readiness.shift_closing(act, repo, day, why)


close_without_returns = SingleStepJob(
    "repo_returns", _("Ending an unsettled repo"), unpaid_returns.close_without_returns
)
judge_unsettled = record_job(
    "judge_repo",
    _("Ending an unsettled repo"),
    lambda act: _unsettled(act).filter(market__in=(DIRECT, AUTO)).exclude(status=PROPOSED),
    defaults.record_short_sides,
    may_abandon=False,
)
end_unsettled = record_job("end_repo", _("Ending an unsettled repo"), _unsettled, _end)


def _lapse_if_obsolete(amendment: RepoAmendment, act: Act) -> None:
    if amendment.deal.status != (PENDING if isinstance(amendment, Substitution) else OPEN):
        amendment.set_status(act, LAPSED, msg("The repo's status has changed."))


lapse_amendments = request_job(
    "lapse_amendment",
    _("Lapsing a request"),
    lambda act: (
        DateChange.stored(PENDING) | Annulment.stored(PENDING) | Substitution.stored(PENDING)
    ),
    _lapse_if_obsolete,
)


def recount_early_closings(act: Act, before: Calendar) -> None:
    """Agreement 11 gives two business days."""
    for repo in queries.load_repos(status=OPEN, close_early_by__gt=act.day):
        last_day = recount_period(act, before, act.day, repo.close_early_by or act.day)
        if last_day != repo.close_early_by:
            readiness.close_by(act, repo, last_day)


def follow_calendar(act: Act, day: date) -> None:
    if act.calendar.is_settlement_day(day):
        _restore_closings(act, day)
    else:
        _move_off(act, day)
    for repo in queries.load_repos(status__in=LIVE, request__due_at__date=day):
        _restate_deadline(act, repo)


def _restore_closings(act: Act, day: date) -> None:
    """Move closings back to a reopened day, while there is time to fund them."""
    if act.as_of < act.calendar.at(day, Time.FUNDING):
        passed = {"agreed_date__lte": day, "closing_date__gt": day}
        for repo in queries.load_repos(status__in=LIVE, **passed):
            _shift(act, repo, day, msg("It now closes on {day}.", day=day))


def _shift(act: Act, repo: Repo, day: date, why: Message) -> None:
    if repo.status == PROPOSED:  # It has no legs yet.
        pricing.shift_closing(repo, day)
        repo.workflow.add_note(act, why)
    else:
        readiness.shift_closing(act, repo, day, why)


def _move_off(act: Act, day: date) -> None:
    # An opening leg cannot be postponed, or it could fall due together with its closing leg.
    for repo in queries.load_repos(status=PROPOSED, opening_date=day):
        repo.workflow.set_status(act, LAPSED, msg("Its opening date has become a holiday."))
    for repo in queries.load_repos(status=PENDING, opening_date=day):
        end_repo(act, repo, TERMINATED, msg("The opening leg did not settle."))
    next_open = act.calendar.settlement_day_from(day)
    why = msg("{closed} is a holiday: moved to {day}.", closed=day, day=next_open)
    for repo in queries.load_repos(status__in=LIVE, closing_date=day):
        _shift(act, repo, next_open, why)
