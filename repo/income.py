"""Who earns what the issuer pays during a repo (Rules 23; Agreement 34 to 36)."""

from collections import Counter
from collections.abc import Callable
from datetime import date, datetime

from django.db.models import Q

from core.acts import Act
from core.calendar import Time
from core.phrases import say
from depository.requests.intake import originate
from repo import book, calls
from repo.kinds.income import IncomeOwed
from repo.markets import AUTO, DIRECT, SELLER
from repo.models import OPEN, Repo

PASSING_BUSINESS_DAYS = 10


def credit_automatic_sellers(
    isin: str, holdings: Counter[str], back_at: datetime | None = None
) -> None:
    """What is locked on the buyer's account, now or at a past close, still earns for the seller."""
    running = Q(status=OPEN)
    if back_at:
        running |= Q(request__ended_at__gt=back_at)
        running &= Q(opening_leg__settled_on__lte=back_at.date())
    for repo in Repo.objects.filter(running, market=AUTO, product=isin).order_by("pk"):
        holdings[repo.buyer_account_id] -= repo.units
        holdings[repo.seller_account_id] += repo.units


def pass_on(
    act: Act,
    isin: str,
    record_date: date,
    earned_minor: Callable[[int], int],
    *,
    is_principal: bool,
) -> None:
    """The buyers in direct repos have just been paid what `earned_minor` gives for their units."""
    fixed_at = act.calendar.at(record_date, Time.CLOSE)
    running_then = book.where(
        Q(request__ended_at=None) | Q(request__ended_at__gte=fixed_at),
        market=DIRECT,
        product=isin,
        opening_leg__settled_on__lte=record_date,
    )
    for repo in running_then:
        if not (earned := earned_minor(repo.units)):
            continue
        if is_principal and repo.status == OPEN:
            calls.record_payment(act, repo, SELLER, earned)
            note = say(
                "{money} of principal counts as paid by the seller (Agreement 34).",
                money=repo.money(earned),
            )
            repo.paper.tell(act, note)
        elif is_principal or not repo.buyer_keeps_income:
            originate(
                act,
                IncomeOwed,
                repo.paper.reference,
                repo=repo.paper.request,
                amount_minor=earned,
                due_date=act.calendar.add_business_days(act.day, PASSING_BUSINESS_DAYS),
            )
