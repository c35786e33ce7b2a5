"""When a repo's leg is not covered, the injured side agrees to or refuses a second attempt (KASE
repo Rules 37-2).
"""

from collections.abc import Collection

from core.acts import Act
from core.calendar import Time
from core.messages import msg
from repo import legs
from repo.markets import BUYER, SELLER, SIDES, other_side
from repo.models import PENDING, Repo
from settlement import gross, obligations
from settlement.models import Obligation


def is_current(repo: Repo) -> bool:
    """What was found and said on another day, or about the other leg, does not count."""
    return repo.attempt_day == repo.due_date


def reset(repo: Repo) -> None:
    repo.attempt_day = None
    repo.short_sides, repo.retry_sides, repo.no_retry_sides = [], [], []


def begin_day(repo: Repo) -> None:
    if not is_current(repo):
        reset(repo)
        repo.attempt_day = repo.due_date


def is_stopped(repo: Repo) -> bool:
    """Only an injured side's refusal stops a leg, so nobody escapes its own deal by refusing."""
    injured = [[other_side(side)] == repo.short_sides for side in repo.no_retry_sides]
    return is_current(repo) and any(injured)


def has_consented(repo: Repo, side: str) -> bool:
    return is_current(repo) and side in repo.retry_sides


def parties_to_answer(repo: Repo) -> list[str]:
    injured = {other_side(side) for side in repo.short_sides} if is_current(repo) else set()
    return sorted({repo.party(side) for side in injured - set(repo.retry_sides)})


def may_answer(act: Act, repo: Repo) -> bool:
    return repo.rules.penalises_opening and act.day == repo.due_date and not is_stopped(repo)


def may_refuse(act: Act, repo: Repo) -> bool:
    """Only a side that has what it owes can refuse."""
    return may_answer(act, repo) and not _own_sides(act, repo) <= set(_short_now(act, repo))


def sides_lacking(repo: Repo, leg: Obligation, assets: Collection[str]) -> list[str]:
    deliverer = SELLER if repo.status == PENDING else BUYER
    payer = deliverer if leg.seller_pays else other_side(deliverer)
    return sorted({deliverer if asset == leg.isin else payer for asset in assets})


def note_attempt(act: Act, repo: Repo) -> None:
    """Record who is short after the leg has just been tried."""
    before = parties_to_answer(repo)
    begin_day(repo)
    repo.short_sides = _short_now(act, repo)
    if is_stopped(repo):
        _stop(act, repo)
    elif newly_asked := sorted(set(parties_to_answer(repo)) - set(before)):
        note = msg(
            "{leg} is not covered, and Qoima keeps retrying it. {parties}: agree to a second "
            "attempt before {deadline} to keep any right to a penalty, or refuse it (Rules 37-2).",
            leg=legs.next_leg(repo).reference,
            parties=newly_asked,
            deadline=act.today_at(Time.CUT_OFF),
        )
        repo.workflow.add_note(act, note)
    else:
        repo.workflow.save(act)


def retry(act: Act, repo: Repo) -> None:
    begin_day(repo)
    repo.retry_sides = sorted({*repo.retry_sides, *_own_sides(act, repo)})
    repo.no_retry_sides = sorted(set(repo.no_retry_sides) - _own_sides(act, repo))
    note = msg("{party} agrees to a second attempt today (Rules 37-2).", party=act.actor.party)
    repo.workflow.add_note(act, note)


def refuse_retry(act: Act, repo: Repo) -> None:
    """Fault is fixed at the moment of the refusal."""
    begin_day(repo)
    if repo.short_sides:  # Otherwise the leg has yet to be tried.
        repo.short_sides = _short_now(act, repo)
    repo.no_retry_sides = sorted({*repo.no_retry_sides, *_own_sides(act, repo)})
    repo.retry_sides = sorted(set(repo.retry_sides) - _own_sides(act, repo))
    note = msg("{party} refuses a second attempt today (Rules 37-2).", party=act.actor.party)
    repo.workflow.add_note(act, note)
    if is_stopped(repo):
        _stop(act, repo)


def _own_sides(act: Act, repo: Repo) -> set[str]:
    return {side for side in SIDES if repo.party(side) == act.actor.party}


def _short_now(act: Act, repo: Repo) -> list[str]:
    leg = legs.next_leg(repo)
    return sides_lacking(
        repo, leg, [asset for (_holder, asset), _size in gross.shortfalls(act, leg)]
    )


def _stop(act: Act, repo: Repo) -> None:
    leg = legs.next_leg(repo)
    obligations.amend(leg, held=True, held_for=Obligation.HeldFor.PARTY)
    repo.workflow.add_note(act, msg("{leg} is not tried again today.", leg=leg.reference))
