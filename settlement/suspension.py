"""Limits a suspended participant to the trades that perform its obligations (Procedures 7.6.6)."""

from collections import Counter
from datetime import date

from django.db.models import Q, Sum

from core.actors import CSD
from core.events import Event
from core.money import Money
from core.refusals import NotAllowed
from depository.kinds.lending import ON_LOAN
from depository.models import Account, Participant, Product, SecuritiesLoan
from ledger.balances import PositionKey, free
from settlement.funding import net_needs
from settlement.models import FUNDING, GROSS, MAIN, PENDING, REPO, UNSETTLED, Earmark, Obligation

# Sent when a broker would buy this quantity, or sell if it is negative. A subscriber refuses what
# no order needs.
trading_for_an_order = Event[[Account, Product, int]]()


def require_may_trade(
    account: Account,
    product: Product,
    bought: int,
    amount_minor: int,
    earlier: Counter[PositionKey] | None = None,
) -> None:
    """A sale has a negative quantity. `earlier` collects the rows of a file that is not booked."""
    participant = account.participant
    if participant.status != Participant.SUSPENDED:
        participant.require_active()
        return
    earlier = Counter() if earlier is None else earlier
    try:
        _require_it_performs(account, product, bought, amount_minor, earlier)
    except NotAllowed:
        if not _has_an_order(account, product):
            raise
        so_far = earlier[account.code, product.isin]
        trading_for_an_order(account, product, bought + (so_far if so_far * bought > 0 else 0))
        earlier[account.code, product.isin] += bought


def _require_it_performs(
    account: Account,
    product: Product,
    bought: int,
    amount_minor: int,
    earlier: Counter[PositionKey],
) -> None:
    participant = account.participant
    position, cash = (account.code, product.isin), (participant.code, product.currency)
    spare = _spare(account, product) - _borrowed(account, product) + earlier[position]
    if bought > 0 and bought > (lack := -spare):
        raise NotAllowed(
            "{code} is suspended, and may buy only what {account} lacks for its "
            "deliveries: {lack}.",
            code=participant.code,
            account=account.code,
            lack=max(0, lack),
        )
    if bought < 0:
        lack = _cash_lacking(cash) - earlier[cash]
        # The last unit may bring in more than was still lacking.
        if -bought > spare or not amount_minor or amount_minor + amount_minor // bought >= lack:
            raise NotAllowed(
                "{code} is suspended, and may sell only what it holds, to raise the {lack} that it "
                "lacks for its purchases.",
                code=participant.code,
                lack=Money(max(0, lack), product.currency),
            )
    earlier[position] += bought
    earlier[cash] += amount_minor if bought < 0 else -amount_minor


def _has_an_order(account: Account, product: Product) -> bool:
    """A replacement awaits its fills, or the account holds something for the depository."""
    either = Q(seller=CSD, seller_account=account.code) | Q(buyer=CSD, buyer_account=account.code)
    awaited = Obligation.objects.filter(either, isin=product.isin, status=PENDING)
    held = Earmark.objects.filter(account=account.code, isin=product.isin, quantity__gt=0)
    return awaited.filter(settlement_date=None).exists() or held.exists()


def _spare(account: Account, product: Product) -> int:
    """The free balance plus receipts, less deliveries.

    An overdue receipt may never come, so is left out.
    """
    own = account.participant_id
    unsettled = Obligation.objects.filter(isin=product.isin, status__in=UNSETTLED, locking=0)
    deliveries = unsettled.filter(seller=own, seller_account=account.code)
    receipts = unsettled.filter(buyer=own, buyer_account=account.code, fails=None)
    out, coming = (
        int(rows.aggregate(total=Sum("quantity", default=0))["total"])
        for rows in (deliveries, receipts)
    )
    return free(account.code, product.isin) + coming - out


def _borrowed(account: Account, product: Product) -> int:
    """The quantity that the account has borrowed and not yet returned."""
    loans = SecuritiesLoan.objects.filter(to_account=account, product=product, status=ON_LOAN)
    return int(loans.aggregate(total=Sum("outstanding", default=0))["total"])


def _cash_lacking(key: PositionKey) -> int:
    return net_needs(date.max, (MAIN, REPO, GROSS, FUNDING), party=key[0])[key] - free(*key)
