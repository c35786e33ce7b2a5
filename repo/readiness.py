"""Brings a repo to its closing: declarations of readiness, early closing and closing on demand
(KASE repo Rules 26 to 30).
"""

from datetime import date, datetime

from core.acts import Act
from core.calendar import Time
from core.messages import Message, msg
from core.refusals import NotAllowed
from repo import eligibility, legs, pricing, second_attempts
from repo.formulas import PENALTY_POINTS
from repo.kinds.restrictions import has_decided_since
from repo.markets import DIRECT, SELLER, SIDES, other_side
from repo.models import OPEN, Repo

EARLY_BUSINESS_DAYS = 2
EARLY_UNPRICED_DAYS = 14


def cut_off(act: Act, repo: Repo) -> datetime:
    """The cut-off for the leg that is next to settle."""
    return act.calendar.at(repo.due_date, Time.CUT_OFF)


def is_day_lost(act: Act) -> bool:
    """At a cut-off: whether it runs after the close, or an outage kept the sides from acting."""
    return act.at >= act.today_at(Time.CLOSE) or act.calendar.was_down(act.today_at(Time.CUT_OFF))


def parties_to_declare(repo: Repo) -> list[str]:
    return [repo.acting_party(side) for side in repo.rules.must_be_ready] or repo.sides()


def unready_parties(repo: Repo) -> list[str]:
    return [
        repo.acting_party(side) for side in repo.rules.must_be_ready if side not in repo.ready_sides
    ]


def may_declare_ready(act: Act, repo: Repo) -> bool:
    is_time = act.day == repo.closing_date or bool(repo.close_early_by)
    return is_time and bool(repo.rules.must_be_ready)


def declare_ready(act: Act, repo: Repo) -> None:
    _mark_ready(act, repo)
    repo.workflow.add_note(act, msg("{party} is ready to close.", party=act.actor.party))


def move_closing(act: Act, repo: Repo, agreed: date, extra_points: int = 0) -> None:
    """Readiness was for the old date, so it has to be declared again."""
    before = repo.closing_date
    pricing.set_closing(act, repo, agreed, extra_points)
    if repo.closing_date != before:
        repo.ready_sides = []
    _update_leg(repo)


def shift_closing(act: Act, repo: Repo, day: date, why: Message) -> None:
    """A demand stands, and with it the readiness of the side that made it."""
    pricing.shift_closing(repo, day)
    demander = other_side(repo.defaulter) if repo.defaulter and not repo.unpaid_day else ""
    repo.ready_sides = [side for side in repo.ready_sides if side == demander]
    _update_leg(repo)
    repo.workflow.add_note(act, why)


def unpaid_caller(repo: Repo) -> list[str]:
    return [repo.party(other_side(repo.defaulter))] if repo.defaulter else repo.sides()


def demand_deadline(act: Act, repo: Repo) -> datetime | None:
    day = repo.unpaid_day
    return act.calendar.next_business_day_deadline(day, Time.REPO_CALLS_BY) if day else None


def demand(act: Act, repo: Repo) -> None:
    """Agreement 12 and 44: the rate moves five points against whoever left a call unpaid."""
    points = PENALTY_POINTS if repo.defaulter == SELLER else -PENALTY_POINTS
    day = act.day if act.is_before(Time.CUT_OFF) else act.calendar.add_settlement_days(act.day, 1)
    repo.unpaid_day = repo.call_minor = repo.close_early_by = None
    move_closing(act, repo, day, points)
    _mark_ready(act, repo)
    note = msg(
        "Closing is demanded, before {deadline} (Agreement 44).", deadline=cut_off(act, repo)
    )
    repo.workflow.add_note(act, note)


def may_close_early(act: Act, repo: Repo) -> bool:
    if repo.market != DIRECT or repo.close_early_by:
        return False
    # Only what has happened within the term counts (Agreement 33, 38, 39).
    unpriced_days = eligibility.unpriced_days(act, repo.product) or 0
    if min(unpriced_days, (act.day - repo.opening_date).days) >= EARLY_UNPRICED_DAYS:
        return True
    return has_decided_since(repo.product.issuer, legs.opening(repo).traded_at)


def close_early(act: Act, repo: Repo) -> None:
    last_day = act.calendar.add_business_days(act.day, EARLY_BUSINESS_DAYS)
    if last_day >= repo.closing_date:
        raise NotAllowed("The repo closes within two business days anyway (Agreement 11).")
    close_by(act, repo, last_day)


def close_by(act: Act, repo: Repo, last_day: date) -> None:
    """Sides that are already trying to close sooner go on doing so."""
    if repo.close_early_by in (None, repo.closing_date):
        move_closing(act, repo, last_day)
    repo.close_early_by = act.calendar.settlement_day_from(last_day)
    note = msg("It is to close early, by {day} (Agreement 11).", day=repo.close_early_by)
    repo.workflow.add_note(act, note)


def has_more_days(act: Act, repo: Repo) -> bool:
    return repo.status == OPEN and act.day < (repo.close_early_by or date.min)


def try_again_tomorrow(act: Act, repo: Repo) -> None:
    """An early closing that did not settle today still has until its last day."""
    pricing.set_closing(act, repo, act.calendar.add_settlement_days(act.day, 1))
    _update_leg(repo)
    repo.workflow.add_note(act, msg("It now closes on {day}.", day=repo.closing_date))


def _mark_ready(act: Act, repo: Repo) -> None:
    sides = [side for side in SIDES if repo.acting_party(side) == act.actor.party]
    repo.ready_sides = sorted({*repo.ready_sides, *sides})
    if unready_parties(repo):
        return
    if repo.close_early_by and act.is_before(Time.CUT_OFF):
        pricing.set_closing(act, repo, act.calendar.settlement_day_from(act.day))
    _update_leg(repo)


def _update_leg(repo: Repo) -> None:
    is_stopped = repo.status == OPEN and second_attempts.is_stopped(repo)
    legs.update_closing(repo, held=bool(unready_parties(repo)) or is_stopped)
