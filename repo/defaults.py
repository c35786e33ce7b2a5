"""Default on a repo: who is at fault and what penalty is due when a leg misses the cut-off (KASE
repo Rules 34 to 37-2; Agreement 41 to 43).
"""

from collections import Counter
from datetime import date, time
from decimal import Decimal

from core import unit_of_work
from core.acts import Act
from core.clock import combine
from core.messages import msg
from core.money import percent_of
from depository.requests.kinds import COMPLETED, KINDS
from ledger.balances import PositionKey
from repo import formulas, legs, margin_calls, second_attempts
from repo.ending import charge, end_repo
from repo.markets import SELLER, other_side
from repo.models import OPEN, PENDING, TERMINATED, Repo
from settlement import gross
from settlement.models import GROSS, REPO_CLOSE, REPO_OPEN, UNSETTLED, Obligation

OPENING_PENALTY_PERCENT = Decimal("0.1")
SUBSTITUTIONS = "repo_substitutions"


def record_short_sides(act: Act, repo: Repo) -> None:
    """Note who is short. Ending a repo can unlock securities, so all are judged before that."""
    if second_attempts.is_stopped(repo):  # It was judged when it was stopped.
        return
    usable = unit_of_work.get_or_compute(
        "usable at the cut-off", act.as_of, lambda: _usable_for_legs(act)
    )
    second_attempts.begin_day(repo)
    repo.short_sides = short_sides(repo, usable)
    unit_of_work.save(repo)


def short_sides(repo: Repo, usable: Counter[PositionKey]) -> list[str]:
    """To lack only the returns of compensation payments is no default (Agreement 45)."""
    leg = legs.next_leg(repo)
    securities, (cash, amount_minor) = gross.needs(leg)
    if repo.status == OPEN:
        amount_minor = min(amount_minor, abs(legs.net_minor(repo) - legs.returns_minor(repo)))
    lacking = [key[1] for key, size in (securities, (cash, amount_minor)) if usable[key] < size]
    return second_attempts.sides_lacking(repo, leg, lacking)


def declare_default(act: Act, repo: Repo) -> None:
    """End a repo whose gross closing leg, or whose opening leg, has missed the cut-off."""
    is_opening = repo.status == PENDING
    unready = _unready_sides(repo)
    # Chapter 4 of the Rules does not reach the netting market (37-1), nor AIX.
    culprits = {*unready, *repo.short_sides} if repo.rules.penalises_opening else set()
    guilty = culprits.pop() if len(culprits) == 1 else ""
    note = (
        msg("The opening leg did not settle.")
        if is_opening
        else msg("The closing leg did not settle.")
    )
    if guilty:
        note = msg("{note} At fault: {party}.", note=note, party=repo.party(guilty))
        # A side that is not ready prevents any attempt, so there is none to consent to.
        if guilty not in unready and not second_attempts.has_consented(repo, other_side(guilty)):
            note = msg("{note} No penalty is due, as no second attempt was agreed.", note=note)
        elif penalty_minor := _penalise(act, repo, guilty, is_opening):
            note = msg(
                "{note} It owes {injured} a penalty of {money}.",
                note=note,
                injured=repo.party(other_side(guilty)),
                money=repo.money(penalty_minor),
            )
    end_repo(act, repo, TERMINATED, note, guilty)


def _unready_sides(repo: Repo) -> set[str]:
    if repo.status == PENDING:
        return set(legs.unconfirmed_sides(repo))
    return set(repo.rules.must_be_ready) - set(repo.ready_sides)


def _substituted_since(day: date) -> set[str]:
    def keys() -> set[str]:
        done = KINDS[SUBSTITUTIONS].stored(COMPLETED).filter(received_at__gte=combine(day, time()))
        return {data["repo"] for data in done.values_list("data", flat=True)}

    return unit_of_work.get_or_compute(SUBSTITUTIONS, day, keys)


def _usable_for_legs(act: Act) -> Counter[PositionKey]:
    due = Obligation.objects.filter(
        status__in=UNSETTLED,
        stream=GROSS,
        settlement_date__lte=act.day,
        origin__in=(REPO_OPEN, REPO_CLOSE),
    )
    return gross.balances_for(act, list(due))


def _penalise(act: Act, repo: Repo, guilty: str, is_opening: bool) -> int:
    """Charge the penalty, if the market has one, and return its amount."""
    if is_opening:
        if repo.workflow.request.key in _substituted_since(repo.opening_date):
            return 0
        amount_minor = percent_of(repo.opening_minor, OPENING_PENALTY_PERCENT, repo.currency)
        detail = msg("0.1% of the opening amount (Rules 34)")
    elif repo.rules.penalises_closing:
        amount_minor = formulas.closing_penalty_minor(
            margin_calls.value_collateral(repo, act.as_of, Decimal(0)).gap,
            repo.opening_minor,
            repo.exact_rate,
            (act.day - repo.opening_date).days,
            repo.basis,
            repo.currency,
            seller_guilty=guilty == SELLER,
        )
        detail = msg("The uncovered sum, and interest at five points more (Agreement 42)")
    else:
        return 0
    owed = {"injured": repo.party(other_side(guilty)), "owed_to_injured_minor": amount_minor}
    charge(act, repo, guilty, "repo_penalty", amount_minor, detail, **owed)
    return max(0, amount_minor)
