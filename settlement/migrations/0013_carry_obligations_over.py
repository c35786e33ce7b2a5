"""Store what the releases left to be inferred about each obligation."""

from datetime import timedelta
from fractions import Fraction
from math import prod
from typing import Any

from django.db import migrations
from django.db.models import Q

from core.clock import day_of
from core.money import to_places

MARKETS = ("exchange", "book_building", "primary", "other")

# These change only the new columns, also on rows that have ended.
DESCRIBE = """
SELECT set_config('qoima.operation', 'on', true);
ALTER TABLE settlement_obligation DISABLE TRIGGER USER;

UPDATE settlement_obligation SET delivers = 'nothing' WHERE isin = '';

UPDATE settlement_obligation SET held_for = CASE
    WHEN origin = 'claim' THEN 'issuer'
    WHEN origin = 'conversion_out' THEN 'trade'
    WHEN origin IN ('exchange', 'replacement') THEN 'agent_payment'
    WHEN origin = 'repo_open' THEN 'confirmer'
    ELSE 'party' END
WHERE held OR status = 'pending' AND origin IN ('other', 'repo_close');

UPDATE settlement_obligation AS one
SET delivers = 'proceeds', quantity_remainder = detail #>> '{values,quantity}',
    proceeds_minor = CASE WHEN EXISTS (
        SELECT FROM settlement_obligation
        WHERE parent_id = one.id AND origin IN ('conversion_in', 'conversion_out')
        AND status <> 'cancelled'
    ) THEN 0 ELSE (detail #>> '{values,money,0}')::bigint END
FROM core_auditrecord
WHERE one.quantity = 0 AND one.isin <> '' AND subject = 'obligation:' || one.id
AND starts_with(detail ->> 'template', '{isin} is redeemed. In ');

UPDATE settlement_obligation AS one
SET delivers = 'proceeds', quantity_remainder = units::text, proceeds_minor = (
    SELECT floor(max(amount_per_unit) * units * 100) FROM depository_distribution
    WHERE product_id = one.isin AND pays = 'all_principal' AND status = 'completed'
)
FROM repo_repo JOIN depository_product AS product ON product.isin = product_id
WHERE closing_leg_id = one.id AND one.quantity = 0 AND EXISTS (
    SELECT FROM depository_distribution
    WHERE product_id = product.isin AND pays = 'all_principal' AND status = 'completed'
);

UPDATE settlement_obligation SET seller_pays = true
WHERE payer = seller AND payee = buyer AND seller <> buyer
AND (origin = 'repo_close' OR proceeds_minor > 0);

-- A trade was priced on the nominal of its day.
UPDATE settlement_obligation AS one SET nominal = product.nominal + (
    SELECT coalesce(sum(amount_per_unit), 0)
    FROM depository_distribution AS part JOIN depository_request AS paper ON paper.id = request_id
    WHERE product_id = one.isin AND pays = 'some_principal' AND part.status = 'completed'
    AND ended_at > one.traded_at
)
FROM depository_product AS product
WHERE product.isin = one.isin AND kind = 'bond' AND product.nominal IS NOT NULL
AND origin NOT IN ('repo_open', 'repo_close');

-- A split converted whatever had not ended by then.
UPDATE settlement_obligation AS one SET units_date = (
    SELECT max(record_date) + 1 FROM depository_split
    WHERE isin = one.isin AND one.traded_at <= carried_out_at AND CASE one.status
        WHEN 'settled' THEN settled_on >= (carried_out_at AT TIME ZONE 'Asia/Almaty')::date
        WHEN 'cancelled' THEN EXISTS (
            SELECT FROM core_auditrecord
            WHERE subject = 'obligation:' || one.id AND at >= carried_out_at
        )
        ELSE true END
)
WHERE isin IN (SELECT isin FROM depository_split) AND units_date IS NULL;
"""

# These change what is owed, so the triggers must see them.
FOLLOW_TRADES = """
ALTER TABLE settlement_obligation ENABLE TRIGGER USER;

UPDATE settlement_obligation AS claim SET status = 'cancelled'
FROM settlement_obligation AS trade
WHERE claim.origin = 'claim' AND claim.status = 'pending' AND trade.id = claim.parent_id
AND trade.status = 'cancelled' AND NOT EXISTS (
    SELECT FROM fails_fail
    WHERE obligation_id = trade.id AND status IN ('bought_in', 'closed_out', 'compensated')
);

UPDATE settlement_obligation AS claim SET held = true, held_for = 'trade'
FROM settlement_obligation AS trade, depository_distribution AS paid
WHERE claim.origin = 'claim' AND claim.status = 'pending' AND trade.id = claim.parent_id
AND trade.status IN ('pending', 'escalated')
AND paid.request_id = claim.request_id AND pays = 'all_principal';

-- A compensated buyer keeps only what its price no longer included, less what it never paid for.
WITH kept AS (
    SELECT claim.id, claim.amount_minor - CASE
        WHEN NOT EXISTS (
            SELECT FROM depository_quote AS quote
            WHERE product_id = trade.isin AND NOT is_restated
            AND quote.at >= (record_date + time '18:00') AT TIME ZONE 'Asia/Almaty'
            AND quote.at <= (
                SELECT max(at) FROM core_auditrecord WHERE subject = 'obligation:' || trade.id
            )
        ) THEN claim.amount_minor
        WHEN trade.nominal IS NULL THEN CASE pays WHEN 'income' THEN 0 ELSE claim.amount_minor END
        WHEN pays = 'some_principal' THEN round(claim.amount_minor * trade.price / 100)
        ELSE greatest(0, trade.amount_minor - round(trade.quantity * trade.nominal * trade.price))
    END AS minor
    FROM settlement_obligation AS claim
    JOIN settlement_obligation AS trade ON trade.id = claim.parent_id
    JOIN depository_distribution AS paid ON paid.request_id = claim.request_id
    WHERE claim.origin = 'claim' AND claim.status = 'pending' AND trade.delivers = 'securities'
    AND EXISTS (SELECT FROM fails_fail WHERE obligation_id = trade.id AND status = 'compensated')
    AND NOT EXISTS (
        SELECT FROM settlement_obligation
        WHERE parent_id = trade.id AND origin = 'replacement' AND status <> 'cancelled'
    )
)
UPDATE settlement_obligation AS claim
SET status = CASE WHEN minor > 0 THEN 'pending' ELSE 'cancelled' END,
    amount_minor = CASE WHEN minor > 0 THEN minor ELSE amount_minor END
FROM kept WHERE kept.id = claim.id AND minor <> amount_minor;
"""


def restore_remainders(apps: Any, editor: Any) -> None:
    """What rounding took off can be worked back, where the amount is quantity times price."""
    splits = list(apps.get_model("depository.Split").objects.order_by("record_date"))
    rows = apps.get_model("settlement.Obligation").objects
    converted = rows.filter(units_date__isnull=False, delivers="securities", price__gt=0)
    for one in converted.exclude(status="settled").filter(amount_minor__gt=0):
        applied = [
            split
            for split in splits
            if split.isin == one.isin and split.carried_out_at >= one.traded_at
            if split.record_date + timedelta(days=1) <= one.units_date
        ]
        factor = prod(Fraction(split.new_units, split.old_units) for split in applied)
        amount, price = Fraction(one.amount_minor, 100), Fraction(one.price)
        traded = left = round(amount / price / factor)
        for split in applied:
            left = left * split.new_units // split.old_units
        if traded and left == one.quantity:
            exact_price = Fraction(to_places(amount / traded, 6)) / factor
            is_plain = abs(exact_price - price) <= Fraction(1, 10**6)
            rows.filter(pk=one.pk).update(
                quantity_remainder=str(traded * factor - one.quantity or ""),
                price_remainder=str(exact_price - price or "") if is_plain else "",
            )


def raise_missing_claims(apps: Any, editor: Any) -> None:
    """One release had no claims, and the other none on a replacement. Unpaid income gets them."""
    rows = apps.get_model("settlement.Obligation").objects
    unpaid = apps.get_model("depository.Distribution").objects.filter(
        pays="income", holders_fixed=True, status__in=("pending", "approved")
    )
    for paid in unpaid.order_by("pk"):
        day, event = paid.record_date, paid.request
        # A split since then has changed the quantities.
        splits = apps.get_model("depository.Split").objects.filter(isin=paid.product_id)
        factor = prod(
            Fraction(one.new_units, one.old_units) for one in splits.filter(record_date__gte=day)
        )
        claimed = set(rows.filter(request=event).values_list("parent", flat=True))
        was_unsettled = Q(status__in=("pending", "escalated")) | Q(settled_on__gt=day)
        late = rows.filter(was_unsettled, isin=paid.product_id, delivers="securities")
        for one in late.filter(Q(settlement_date__lte=day) | Q(origin="replacement")):
            trade = one.parent if one.origin == "replacement" else one
            is_converted = one.units_date and one.units_date > day
            units = (one.quantity + Fraction(one.quantity_remainder or 0)) / factor
            units = int(units) if is_converted else one.quantity
            minor = int(Fraction(paid.amount_per_unit) * units * 100)
            if trade.origin not in MARKETS or claimed & {trade.pk, trade.parent_id}:
                continue
            was_due = max(trade.settlement_date, day_of(trade.traded_at)) <= day
            if was_due and minor and trade.seller != one.buyer:
                rows.create(
                    reference=f"{trade.reference[:130]}/{event.reference}",
                    origin="claim",
                    stream="gross",
                    delivers="nothing",
                    seller=one.buyer,
                    payee=one.buyer,
                    buyer=trade.seller,
                    payer=trade.seller,
                    quantity=0,
                    price=0,
                    currency=one.currency,
                    amount_minor=minor,
                    traded_at=trade.traded_at,
                    settlement_date=paid.payment_date,
                    held=True,
                    held_for="issuer",
                    parent=trade,
                    request=event,
                )


class Migration(migrations.Migration):
    dependencies = [
        ("settlement", "0012_moved_obligations"),
        ("depository", "0025_carry_splits_and_coupons_over"),
        ("core", "0007_skipped_numbers"),
        ("fails", "0007_carry_fills_over"),
        ("repo", "0008_struck_figures"),
    ]

    operations = [
        migrations.RunSQL([DESCRIBE]),
        migrations.RunPython(restore_remainders),
        migrations.RunSQL([FOLLOW_TRADES]),
        migrations.RunPython(raise_missing_claims),
    ]
