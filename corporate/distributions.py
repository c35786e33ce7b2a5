"""Fixes the holders of a dividend, coupon or redemption at its record date, and pays them."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from fractions import Fraction

from django.db.models import Q, QuerySet
from django.utils.translation import gettext_lazy as _

from core import booking_time, unit_of_work
from core.acts import Act
from core.calendar import Time
from core.messages import msg
from core.money import MAX_AMOUNT_MINOR, to_places
from core.refusals import Invalid
from corporate import claim_payments, late_splits, partial_redemptions
from corporate.models import Distribution, Entitlement
from depository import bond_pricing, open_records
from depository.jobs import record_job
from depository.models import Account, Product
from depository.models.splits import split_factor, splits_of
from depository.pending_splits import entered_splits
from depository.requests.kinds import APPROVED, COMPLETED, PENDING
from ledger.balances import holders_before
from ledger.journal import Move, post
from ledger.mandates import debit_mandate
from ledger.models import BANK, REGISTRY, Position
from repo import income


def require_sane_total(one: Distribution) -> None:
    _require_sane(one, _holdings(one))


def _require_sane(one: Distribution, holdings: Counter[str]) -> None:
    if one.earned_minor(holdings.total()) > MAX_AMOUNT_MINOR:
        raise Invalid("The total is too large.", field="amount_per_unit")


def earning_holdings(one: Distribution) -> Counter[str]:
    """The quantity on which each account would earn it, if the holders were fixed now."""
    holdings = _holdings(one)
    if one.pays != Distribution.Pays.ALL_PRINCIPAL:
        income.credit_automatic_sellers(one, holdings)
    # Its rate is for the units that the splits with an earlier record date will have made.
    return +late_splits.after_earlier_splits(holdings, one.product_id, one.record_date)


def expected_by_account(one: Distribution) -> list[tuple[str, int, int]]:
    """For each account that holds the security today: its participant, quantity and entitlement."""
    holdings = earning_holdings(one)
    owners = Account.objects.filter(pk__any=list(holdings)).values_list("pk", "participant")
    return [(party, holdings[code], one.earned_minor(holdings[code])) for code, party in owners]


def set_exact_rate(one: Distribution) -> None:
    """Store what one unit earns exactly, where the stated amount's six decimals are not enough."""
    product, stated = unit_of_work.get(Product, one.product_id), Fraction(one.amount_per_unit)
    exact = stated
    if one.pays == Distribution.Pays.SOME_PRINCIPAL:
        exact += bond_pricing.interest_on(one, product)
    elif one.pays == Distribution.Pays.ALL_PRINCIPAL:  # It pays for today's units.
        exact /= split_factor(product.isin, one.record_date)
    elif one.coupon_date:  # It is rounded once, for a whole account.
        unrounded = bond_pricing.coupon(product, one.coupon_date, one.record_date)
        exact = unrounded if to_places(unrounded, 6) == one.amount_per_unit else stated
    one.exact_per_unit = "" if exact == stated else str(exact)


def recalculate_redemptions(isin: str) -> None:
    """Recalculate coming redemptions after a coupon or a split that they depend on has changed."""
    coming = Distribution.objects.filter(
        Q(holders_fixed=False) | Q(pays=Distribution.Pays.ALL_PRINCIPAL),
        product=isin,
        status__in=(PENDING, APPROVED),
    )
    for one in map(
        unit_of_work.identity_map, coming.exclude(pays=Distribution.Pays.INCOME).order_by("pk")
    ):
        set_exact_rate(one)
        unit_of_work.save(one)


def fix_holders(
    act: Act, one: Distribution, before: datetime | None = None, as_of: datetime | None = None
) -> None:
    """Fix entitlements on current holdings, or on those just before a moment that stands for the
    close `as_of`.
    """
    set_exact_rate(one)
    holdings = holders_before(before, one.product_id) if before else _holdings(one)
    _require_sane(one, holdings)
    if one.pays != Distribution.Pays.ALL_PRINCIPAL:
        income.credit_automatic_sellers(one, holdings, as_of if before else None)
    Entitlement.objects.filter(distribution=one.pk).delete()
    unit_of_work.copy(
        Entitlement,
        ("distribution_id", "account_id", "quantity", "amount_minor"),
        [
            (one.pk, account, quantity, one.earned_minor(quantity))
            for account, quantity in sorted((+holdings).items())
        ],
    )
    if one.pays != Distribution.Pays.ALL_PRINCIPAL:
        open_records.run_before(act, "distribution", one)
        if before:
            claim_payments.follow_since_record(act, one)
    one.holders_fixed = True
    one.workflow.add_note(act, msg("Entitlements are fixed."))


def fix_past_holders(act: Act, one: Distribution) -> None:
    """Fix holders as of the record date's close, or of that hour on a day that had no close."""
    # Its rate is for the units of an earlier split, however late that was carried out.
    converted = (
        split.carried_out_at + booking_time.JUST_AFTER
        for split in splits_of(one.product_id)
        if split.record_date < one.record_date
    )
    before = max([booking_time.record_date_cutoff(act.calendar, one.record_date), *converted])
    fix_holders(act, one, before=before, as_of=before)


def pay(act: Act, one: Distribution) -> None:
    # A redemption that was paid just before has ended this distribution.
    if one.status != APPROVED:
        return
    if any(split.record_date < one.record_date for split in entered_splits(one.product_id)):
        one.workflow.add_note(
            act, msg("Payment is held until the earlier split is approved or cancelled.")
        )
        return
    if one.pays == Distribution.Pays.ALL_PRINCIPAL:
        _redeem(act, one)
        return
    _credit_holders(act, one)
    if one.pays == Distribution.Pays.SOME_PRINCIPAL:
        partial_redemptions.lower_nominal(act, one)
    open_records.run_after(act, "distribution", one)


def pay_if_due(act: Act, one: Distribution) -> None:
    """A distribution that is approved late does not wait for the next opening."""
    is_open = not act.is_before(Time.OPEN) and act.is_before(Time.CUT_OFF)
    if is_open and act.calendar.is_business_day(act.day) and pay_due.is_due(act, str(one.pk)):
        pay(act, one)


def pay_waiting(act: Act, isin: str) -> None:
    """Pay the distributions that were held up by a split, which is now decided."""
    for one in [unit_of_work.identity_map(one) for one in pay_due.due(act).filter(product=isin)]:
        pay_if_due(act, one)


def _redeem(act: Act, one: Distribution) -> None:
    """Pay whoever holds the bond now, and take the bond back in the same entry."""
    open_records.run_before(act, "redemption", one)
    fix_holders(act, one)
    held = _holdings(one).items()
    _credit_holders(
        act, one, [Move(holder, REGISTRY, one.product_id, size) for holder, size in held]
    )
    Product.objects.filter(pk=one.product_id).update(redeemed_on=act.day)
    open_records.run_after(act, "redemption", one)


def _credit_holders(act: Act, one: Distribution, taken_back: Sequence[Move] = ()) -> None:
    currency = unit_of_work.get(Product, one.product_id).currency
    is_principal = one.pays != Distribution.Pays.INCOME
    earned = Entitlement.objects.filter(distribution=one.pk).order_by("pk")
    moves = [
        Move(BANK, participant, currency, size, account)
        for participant, size, account in earned.values_list(
            "account__participant", "amount_minor", "account"
        )
    ]
    with debit_mandate(act, (BANK, currency), *((move.source, move.asset) for move in taken_back)):
        cause = "redemption" if is_principal else "distribution"
        post(act, cause, one.workflow.reference, [*moves, *taken_back])
    one.workflow.set_status(act, COMPLETED)


def _holdings(one: Distribution) -> Counter[str]:
    held = Position.objects.filter(asset=one.product_id, balance__gt=0)
    return Counter(dict(held.values_list("holder", "balance")))


def _fix_if_recorded(act: Act, one: Distribution) -> None:
    """Runs at the close, and at the open for a record date on which there was no close."""
    if act.day > one.record_date:
        fix_past_holders(act, one)
    elif act.as_of >= act.calendar.at(one.record_date, Time.CLOSE):
        # Not the close's nominal time: after an outage, that day's cycles were posted later.
        fix_holders(act, one, before=act.exception_raised_at, as_of=act.as_of)


def _income_first(*either: Q, **conditions: object) -> QuerySet[Distribution]:
    """A last coupon, then a partial redemption, are paid before the full one takes
    the bond away.
    """
    found = Distribution.objects.filter(*either, **conditions)
    return found.order_by("request__kind", "-pays", "pk")


fix_due_holders = record_job(
    "fix_holders",
    _("Fixing entitlements"),
    lambda act: _income_first(
        status__in=(PENDING, APPROVED), holders_fixed=False, record_date__lte=act.day
    ),
    _fix_if_recorded,
)
pay_due = record_job(
    "pay_distribution",
    _("Paying a distribution"),
    lambda act: _income_first(
        Q(holders_fixed=True) | Q(pays=Distribution.Pays.ALL_PRINCIPAL),
        status=APPROVED,
        payment_date__lte=act.day,
    ),
    pay,
)
