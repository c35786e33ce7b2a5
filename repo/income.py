"""Passes the income and principal that an issuer pays during a repo to the side that earns it (KASE
repo Rules 23; Agreement 34 to 36).
"""

from collections import Counter
from datetime import datetime

from django.db.models import Q, Sum

from core.acts import Act
from core.messages import msg
from corporate.models import Distribution, Entitlement
from depository import request_conversion
from depository.requests.kinds import APPROVED, PENDING
from ledger.journal import Lock, post
from repo import legs, margin_calls, queries
from repo.kinds.income import IncomeOwed
from repo.markets import AUTO, DIRECT, SELLER
from repo.models import OPEN, Repo
from repo.on_split import units_on
from settlement import claims, on_redemption
from settlement.models import SETTLED


def credit_automatic_sellers(
    paid: Distribution, holdings: Counter[str], back_at: datetime | None = None
) -> None:
    """What is locked on the buyer's account, now or at a past close, still earns for the seller."""
    running = Q(status=OPEN)
    if back_at:
        running |= Q(request__ended_at__gt=back_at)
        running &= Q(opening_leg__settled_on__lte=back_at.date())
    secured = Repo.objects.filter(running, market=AUTO, product=paid.product_id)
    # Only at a past close can a repo have held securities that it has since lost.
    for repo in secured.filter(Q() if back_at else Q(closing_leg__locking__lt=0)).order_by("pk"):
        units = units_on(repo, paid.record_date) if back_at else repo.units
        holdings[repo.buyer_account_id] -= units
        holdings[repo.seller_account_id] += units


def replace_redeemed(act: Act, redemption: Distribution) -> None:
    """The buyer is repaid as the holder, and gives that back in place of the bonds (clause 34)."""
    request_conversion.redemption_handler("repos")(act, redemption)
    for repo in queries.load_repos(status=OPEN, product=redemption.product_id):
        leg = legs.closing(repo)
        proceeds_minor = redemption.earned_minor(leg.quantity)
        if leg.locking:
            lock = Lock(leg.seller_account, leg.isin, -repo.units, repo.workflow.request.subject)
            post(act, "repo_unlock", repo.workflow.request.key, locks=[lock])
        leg.proceeds_minor = proceeds_minor
        on_redemption.make_cash_only(leg)
        _count_as_paid(act, repo, proceeds_minor)


def pass_on_income(act: Act, paid: Distribution) -> None:
    """After the holders are paid, make the buyers in repos pass on what belongs to the sellers."""
    running_then = _passing_on(act, paid)
    buyers = {repo.buyer_account_id for repo in running_then}
    entitled = Entitlement.objects.filter(distribution=paid.pk, account__in=buyers)
    paid_for = Counter(dict(entitled.values_list("account").annotate(Sum("quantity"))))
    for repo in running_then:
        recorded = units_on(repo, paid.record_date)
        principal_minor = paid.principal_minor(recorded)
        if repo.market == DIRECT and not repo.buyer_keeps_income:
            # The seller gets the coupon, so it also bears what a part gives back of that.
            principal_minor = min(principal_minor, paid.earned_minor(recorded))
        if repo.status == OPEN:
            _count_as_paid(act, repo, principal_minor)
        # A buyer that has kept the securities, since the repo never closed, keeps their principal.
        owed_minor = principal_minor if (leg := legs.closing(repo)).status == SETTLED else 0
        if repo.market != DIRECT:
            claims.raise_claim(act, leg, paid.workflow.request, owed_minor)
            continue
        # Clause 36: only the income that the buyer received, which its oldest repos take first.
        units = min(recorded, int(paid_for[repo.buyer_account_id]))
        paid_for[repo.buyer_account_id] -= units
        income_minor = 0 if repo.buyer_keeps_income else paid.income_minor(units)
        if income_minor or owed_minor:
            IncomeOwed.originate(act, repo, paid, income_minor, owed_minor)


def units_to_pass_on(act: Act, paid: Distribution) -> Counter[str]:
    """The units whose payment must be passed on, by the buyer's account."""
    units: Counter[str] = Counter()
    for repo in _passing_on(act, paid):
        units[repo.buyer_account_id] += units_on(repo, paid.record_date)
    return units


def awaits_income(act: Act, participant: str) -> bool:
    """Whether a repo, even one that has ended, will make the participant owe or be owed once the
    issuer pays.
    """
    unpaid = Distribution.objects.filter(status__in=(PENDING, APPROVED), holders_fixed=True)
    recorded = unpaid.exclude(pays=Distribution.Pays.ALL_PRINCIPAL)
    repos = (repo for paid in recorded for repo in _passing_on(act, paid))
    return any(participant in repo.sides() for repo in repos)


def _passing_on(act: Act, paid: Distribution) -> list[Repo]:
    """Principal is always the seller's. In an automatic repo it is paid to the seller directly."""
    if paid.pays == Distribution.Pays.INCOME:
        return queries.open_at_record_date(act, paid, market=DIRECT, buyer_keeps_income=False)
    return [repo for repo in queries.open_at_record_date(act, paid) if repo.market != AUTO]


def _count_as_paid(act: Act, repo: Repo, principal_minor: int) -> None:
    if principal_minor:
        margin_calls.record_payment(act, repo, SELLER, principal_minor)
        note = msg(
            "{money} of principal counts as paid by the seller (Agreement 34).",
            money=repo.money(principal_minor),
        )
        repo.workflow.add_note(act, note)
