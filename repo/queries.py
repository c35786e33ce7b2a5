"""Loads repos, with all that their rules read, in a fixed number of queries."""

from collections.abc import Collection, Sequence

from django.db.models import Q

from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from corporate.models import Distribution
from depository.models import Account, Product
from depository.requests.loading import prefetch_kinds
from repo.models import CompensationPayment, Repo
from settlement.models import Obligation


def load_repos(*conditions: Q, **filters: object) -> list[Repo]:
    """Oldest first."""
    found = Repo.objects.filter(*conditions, **filters).order_by("pk")
    repos = [unit_of_work.identity_map(repo) for repo in found]
    prefetch_kinds(repos)
    return repos


def open_at_record_date(act: Act, paid: Distribution, **filters: object) -> list[Repo]:
    """The repos that were running when the distribution's holders were fixed."""
    fixed_at = act.calendar.at(paid.record_date, Time.CLOSE)
    return load_repos(
        Q(request__ended_at=None) | Q(request__ended_at__gte=fixed_at),
        product=paid.product_id,
        opening_leg__settled_on__lte=paid.record_date,
        **filters,
    )


def repos_for_legs(legs: Sequence[Obligation]) -> list[Repo]:
    repos = unit_of_work.load(Repo, [leg.request_id for leg in legs])
    prefetch_kinds(list(repos.values()))
    return [repos[leg.request_id] for leg in legs]


def prefetch(repos: Collection[Repo]) -> None:
    """Called with the repos of requests that are loaded together."""
    products = unit_of_work.load(Product, {repo.product_id for repo in repos})
    codes = {code for repo in repos for code in (repo.seller_account_id, repo.buyer_account_id)}
    accounts = unit_of_work.load(Account, codes)
    for repo in repos:
        repo.product = products[repo.product_id]
        repo.seller_account = accounts[repo.seller_account_id]
        repo.buyer_account = accounts[repo.buyer_account_id]
    Product.load_last_trades(products)
    legs = {leg for repo in repos for leg in (repo.opening_leg_id, repo.closing_leg_id) if leg}
    unit_of_work.load(Obligation, legs)
    _load_payments({repo.pk: repo for repo in repos if "payments" not in vars(repo)})


def _load_payments(repos: dict[int, Repo]) -> None:
    for repo in repos.values():
        repo.payments = []
    if repos:
        with unit_of_work.without_flush():
            for payment in CompensationPayment.objects.filter(repo__in=list(repos)):
                repos[payment.repo_id].payments.append(payment)
