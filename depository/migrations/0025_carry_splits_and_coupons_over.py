from datetime import date, timedelta
from typing import Any

from django.db import migrations, models

from core.bonds import Bond

CARRY_OVER = """
SELECT set_config('qoima.operation', 'on', true);

INSERT INTO depository_split
    (request_id, isin, record_date, new_units, old_units, cash_per_unit, carried_out_at)
SELECT id, data ->> 'isin', (data ->> 'record_date')::date, (data ->> 'new_units')::bigint,
    (data ->> 'old_units')::bigint, (data ->> 'cash_per_unit')::numeric, ended_at
FROM depository_request WHERE kind = 'reorganisations' AND status = 'completed'
ON CONFLICT DO NOTHING;

ALTER TABLE depository_quote DISABLE TRIGGER USER;
UPDATE depository_quote SET is_restated = true WHERE id IN (
    SELECT min(id) FROM depository_quote
    JOIN depository_split ON isin = product_id AND at = carried_out_at
    WHERE EXISTS (SELECT FROM depository_quote WHERE product_id = isin AND at < carried_out_at)
    GROUP BY request_id
);
ALTER TABLE depository_quote ENABLE TRIGGER USER;

-- Only what was sent has a digest.
UPDATE depository_distribution SET is_draft = true
FROM depository_request WHERE id = request_id AND digest = ''
AND starts_with(reference, product_id || '-');
"""


def date_coupons(apps: Any, editor: Any) -> None:
    """The releases took any income that was paid within a week of a coupon for that coupon."""
    income = apps.get_model("depository.Distribution").objects.filter(
        pays="income", product__kind="bond", product__nominal__isnull=False
    )
    for one in income.select_related("product"):
        terms = one.product
        coupon = (terms.coupon_percent, terms.coupons_a_year or 1, terms.day_count)
        bond = Bond(terms.nominal, terms.maturity, *coupon, terms.issue_date)
        day = next(bond.coupon_dates(one.payment_date - timedelta(days=8)), date.max)
        if day <= one.payment_date + timedelta(days=1):
            income.filter(pk=one.pk).update(coupon_date=day)


class Migration(migrations.Migration):
    dependencies = [("depository", "0024_no_shared_read_state")]

    operations = [
        migrations.AddField(
            model_name="quote",
            name="is_restated",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.RunSQL([CARRY_OVER]),
        migrations.RunPython(date_coupons),
    ]
