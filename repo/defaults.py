"""A leg misses the cut-off: fault and penalties (Rules 34 to 37-2; Agreement 41 to 43)."""

from collections import Counter
from decimal import Decimal

from core import batch
from core.acts import Act
from core.money import percent_of
from core.phrases import say
from ledger.balances import Key, free
from repo import calls, formulas, legs, readiness
from repo.ending import charge, end
from repo.markets import BUYER, SELLER, SIDES, other
from repo.models import PENDING, TERMINATED, Repo
from settlement import gross
from settlement.models import GROSS, REPO_CLOSE, REPO_OPEN, UNSETTLED, Obligation

OPENING_PENALTY_PERCENT = Decimal("0.1")


def default(act: Act, repo: Repo) -> None:
    """End a repo whose gross closing leg, or whose opening leg, has missed the cut-off."""
    is_opening = repo.status == PENDING
    # Chapter 4 of the Rules does not reach the netting market (37-1), nor AIX.
    culprits = _at_fault(act, repo, is_opening) if repo.rules.penalises_opening else set()
    guilty = culprits.pop() if len(culprits) == 1 else ""
    if guilty and other(guilty) not in repo.no_retry_sides:
        _penalise(act, repo, guilty, is_opening)
    note = (
        say("The opening leg did not settle.")
        if is_opening
        else say("The closing leg did not settle.")
    )
    if guilty:
        note = say("{note} At fault: {party}.", note=note, party=repo.party(guilty))
    end(act, repo, TERMINATED, note, guilty)


def may_refuse_retry(act: Act, repo: Repo) -> bool:
    return repo.rules.penalises_opening and act.day == readiness.cut_off(act, repo).date()


def refuse_retry(act: Act, repo: Repo) -> None:
    sides = [side for side in SIDES if repo.party(side) == act.actor.party]
    repo.no_retry_sides = sorted({*repo.no_retry_sides, *sides})
    note = say("{party} gives up its right to a penalty (Rules 37-2).", party=act.actor.party)
    repo.paper.tell(act, note)


def _at_fault(act: Act, repo: Repo, is_opening: bool) -> set[str]:
    leg = legs.opening(repo) if is_opening else legs.closing(repo)
    deliverer = SELLER if is_opening else BUYER
    payer = other(deliverer) if leg.payer == leg.buyer else deliverer
    (securities, units), (cash, amount_minor) = gross.needs(leg)
    # Ending a repo moves no cash, so that is read once for all. It can unlock securities.
    usable = batch.remembered("usable at the cut-off", act.as_of, lambda: _usable_for_legs(act))
    shortages = {deliverer} if free(*securities) < units else set()
    shortages |= {payer} if usable[cash] < amount_minor else set()
    unready = set() if is_opening else set(repo.rules.must_be_ready) - set(repo.ready_sides)
    return shortages | unready


def _usable_for_legs(act: Act) -> Counter[Key]:
    due = Obligation.objects.filter(
        status__in=UNSETTLED,
        stream=GROSS,
        settlement_date__lte=act.day,
        origin__in=(REPO_OPEN, REPO_CLOSE),
    )
    return gross.balances_for(act, list(due))


def _penalise(act: Act, repo: Repo, guilty: str, is_opening: bool) -> None:
    if is_opening:
        amount_minor = percent_of(repo.opening_minor, OPENING_PENALTY_PERCENT)
        detail = say("0.1% of the opening amount (Rules 34)")
    elif repo.rules.penalises_closing:
        amount_minor = formulas.closing_penalty_minor(
            calls.valued(repo, act.as_of, Decimal(0)).gap,
            repo.opening_minor,
            repo.exact_rate,
            (act.day - repo.opening_date).days,
            repo.basis,
            seller_guilty=guilty == SELLER,
        )
        detail = say("The uncovered sum, and interest at five points more (Agreement 42)")
    else:
        return
    owed = {"injured": repo.party(other(guilty)), "owed_to_injured_minor": amount_minor}
    charge(act, repo, guilty, "repo_penalty", amount_minor, detail, **owed)
