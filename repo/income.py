"""Who earns what the issuer pays during a repo (Rules 23; Agreement 34 to 36)."""

from collections import Counter
from datetime import datetime

from django.db.models import Q

from core.acts import Act
from core.calendar import Time
from core.clock import day_of
from core.phrases import say
from depository.models import Distribution, Entitlement, Request
from depository.requests.kinds import COMPLETED
from ledger.journal import Lock, post
from repo import book, calls, legs
from repo.kinds.income import IncomeOwed
from repo.markets import AUTO, SELLER
from repo.models import OPEN, Repo
from settlement import obligations
from settlement.models import PENDING


def credit_automatic_sellers(
    isin: str, holdings: Counter[str], back_at: datetime | None = None
) -> None:
    """What is locked on the buyer's account, now or at a past close, still earns for the seller."""
    running = Q(status=OPEN)
    if back_at:
        running |= Q(request__ended_at__gt=back_at)
        running &= Q(opening_leg__settled_on__lte=back_at.date())
    secured = Repo.objects.filter(running, market=AUTO, product=isin, closing_leg__quantity__gt=0)
    for repo in secured.order_by("pk"):
        holdings[repo.buyer_account_id] -= repo.units
        holdings[repo.seller_account_id] += repo.units


def replace_redeemed(act: Act, redemption: Distribution) -> None:
    """The buyer is repaid as the holder, and gives that back in place of the bonds (clause 34)."""
    for repo in book.where(status=OPEN, product=redemption.product_id):
        leg, proceeds = legs.closing(repo), redemption.earned_minor(repo.units)
        if leg.locking:
            lock = Lock(leg.seller_account, leg.isin, -repo.units, repo.paper.request.subject)
            post(act, "repo_unlock", repo.paper.request.key, locks=[lock])
        obligations.amend(leg, quantity=0, locking=0, status=PENDING)
        calls.record_payment(act, repo, SELLER, proceeds)
        note = say(
            "{money} of principal counts as paid by the seller (Agreement 34).",
            money=repo.money(proceeds),
        )
        repo.paper.tell(act, note)


def pass_on(act: Act, paid: Distribution) -> None:
    """The holders have just been paid, and among them the buyers in direct repos."""
    if paid.pays == Distribution.Pays.ALL_PRINCIPAL:
        return  # See `replace_redeemed`.
    is_principal = paid.pays == Distribution.Pays.SOME_PRINCIPAL
    running_then = book.direct_at_record(act, paid)
    buyers = {repo.buyer_account_id for repo in running_then}
    entitled = Entitlement.objects.filter(distribution=paid.pk, account__in=buyers)
    paid_for = Counter(dict(entitled.values_list("account", "quantity")))
    for repo in running_then:
        if repo.buyer_keeps_income and not is_principal:
            continue
        # Clause 36: only what the buyer received, which its oldest repos take first.
        recorded = _units_at(repo, act.calendar.at(paid.record_date, Time.CLOSE))
        units = min(recorded, paid_for[repo.buyer_account_id])
        paid_for[repo.buyer_account_id] -= units
        if is_principal and repo.status == OPEN and (earned := paid.earned_minor(recorded)):
            calls.record_payment(act, repo, SELLER, earned)
            note = say(
                "{money} of principal counts as paid by the seller (Agreement 34).",
                money=repo.money(earned),
            )
            repo.paper.tell(act, note)
        elif received := paid.earned_minor(units):
            IncomeOwed.arise(act, repo, paid, received)


def _units_at(repo: Repo, moment: datetime) -> int:
    """A later split has changed its units, but not what they had earned."""
    splits = Request.objects.filter(
        kind="reorganisations", status=COMPLETED, data__isin=repo.product_id
    )
    if not splits.filter(ended_at__gt=moment).exists():
        return repo.units
    opening = legs.opening(repo)
    units = opening.quantity
    earlier = splits.filter(ended_at__lte=moment).order_by("ended_at", "pk")
    for ended_at, terms in earlier.values_list("ended_at", "data"):
        if ended_at and opening.settled_on and day_of(ended_at) > opening.settled_on:
            units = units * int(terms["new_units"]) // int(terms["old_units"])
    return units
