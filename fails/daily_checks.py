"""The timetable's daily checks on fails, and the limits that open fails put on a participant."""

from datetime import date
from fractions import Fraction
from math import ceil

from django.db.models import Q, Sum

from core.acts import Act
from core.documents import Link
from core.messages import msg
from core.refusals import NotAllowed
from depository.models import Account, Product
from depository.notifications.notices import alert_staff
from depository.pending_splits import pending_split_factor
from fails import advances, guarantee, losses, market_orders
from fails.models import DailyGuarantee, Fail, MarketOrder
from settlement.models import MARKETS, UNSETTLED, Obligation

FILL_BUSINESS_DAYS = 2


def flag_overdue(act: Act) -> None:
    if count := Fail.undecided().count():
        text = msg("{count} {count:fail is|fails are} overdue for a decision.", count=count)
        alert_staff(act, text, Link("", "list", "decisions"))
    placed_by = act.calendar.add_business_days(act.day, -FILL_BUSINESS_DAYS)
    unfilled = MarketOrder.objects.filter(is_open=True, flagged=False).exclude(to_buy=0)
    for order in unfilled.filter(placed_on__lte=placed_by):
        order.flagged = True
        order.save()
        text = msg(
            "The market order for {reference} is still unfilled. To recall it, decide on "
            "compensation for that obligation.",
            reference=order.fail.obligation,
        )
        if order.replacement.status not in UNSETTLED:
            text = msg(
                "The market order for {reference} is still unfilled, and only a fill can end it.",
                reference=order.fail.obligation,
            )
        alert_staff(act, text, order.fail.link)


def lock_fund_assets(act: Act) -> None:
    """Run before the day's cycles, so that they take nothing that is held for the fund."""
    advances.lock_unspent(act)
    market_orders.sync_open_orders(act)


def require_needed_by_orders(account: Account, product: Product, bought: int) -> None:
    """A suspended broker trades what its orders lack, less its trades that are not yet linked."""
    orders = market_orders.open_orders().filter(account=account, replacement__isin=product.isin)
    needed = Fraction(0)
    for one in orders.filter(Q(to_buy__gt=0) if bought > 0 else Q(to_buy__lt=0)):
        # The market is in the new units of a split that awaits its approval.
        factor = pending_split_factor(product.isin, one.replacement.units_day, date.max)
        needed += abs(one.to_buy) * max(Fraction(1), factor)
    side = "buyer" if bought > 0 else "seller"
    unlinked = Obligation.objects.filter(
        **{side: account.participant_id, f"{side}_account": account.code, f"{side}_earmark": None},
        isin=product.isin,
        origin__in=MARKETS,
        status__in=UNSETTLED,
    )
    traded = unlinked.aggregate(total=Sum("quantity", default=0))["total"]
    if abs(bought) > (limit := max(0, ceil(needed) - int(traded))):
        raise NotAllowed(
            "{code} is suspended, and may trade only what the depository's orders need: {limit}.",
            code=account.participant_id,
            limit=limit,
        )


def require_may_leave(code: str) -> None:
    """A participation cannot end while the fund's business with it goes on."""
    own = Q(fail__participant=code) | Q(account__participant=code)
    if order := market_orders.open_orders().filter(own).first():
        raise NotAllowed(
            "The buy-in or close-out for {reference} is still under way.",
            reference=order.fail.obligation,
        )
    if fail := next((one for one in losses.unpaid_compensation() if one.injured == code), None):
        raise NotAllowed(
            "The guarantee fund still owes this participant compensation for {reference}.",
            reference=fail.obligation,
        )


def record_guarantee(act: Act) -> None:
    DailyGuarantee.objects.create(day=act.day, available_minor=guarantee.available_minor(act.day))
