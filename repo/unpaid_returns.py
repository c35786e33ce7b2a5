"""Closes a repo whose compensation payments cannot be returned with it, and records them as a debt
(KASE repo Agreement 45).
"""

from core.acts import Act
from depository.requests.submission import originate_as
from repo import defaults, legs, queries, readiness
from repo.kinds.income import ReturnOwed
from repo.markets import BUYER, DIRECT, SELLER
from repo.models import OPEN, CompensationPayment, Repo
from settlement import gross, obligations


def close_without_returns(act: Act) -> None:
    """At the cut-off, oldest first. What one closing brings in may cover another."""
    while not readiness.is_day_lost(act) and (repo := _next_to_close(act)):
        amount_minor = legs.net_minor(repo) - legs.returns_minor(repo)
        obligations.amend(legs.closing(repo), amount_minor=amount_minor)
        act.follow_up()


def _next_to_close(act: Act) -> Repo | None:
    paid_on = CompensationPayment.objects.values("repo")
    for repo in queries.load_repos(
        status=OPEN, market=DIRECT, closing_date=act.day, pk__in=paid_on
    ):
        leg = legs.closing(repo)
        if leg.held or readiness.has_more_days(act, repo) or not legs.returns_minor(repo):
            continue
        if not _left_out_minor(repo) and not defaults.short_sides(
            repo, gross.balances_for(act, [leg])
        ):
            return repo
    return None


def _left_out_minor(repo: Repo) -> int:
    return abs(legs.net_minor(repo)) - legs.closing(repo).amount_minor


def unpaid_minor(repo: Repo) -> int:
    """The returns that the closing leg has just settled without.

    Negative if the buyer owes them.
    """
    return legs.returns_minor(repo) if repo.payments and _left_out_minor(repo) > 0 else 0


def record_debt(act: Act, repo: Repo, amount_minor: int) -> None:
    if amount_minor:
        debt = ReturnOwed()
        vars(debt).update(
            repo=repo.workflow.request,
            amount_minor=abs(amount_minor),
            due_date=act.day,
            owed_by=SELLER if amount_minor > 0 else BUYER,
        )
        originate_as(act, debt, f"{repo.workflow.reference[:50]}/return")
