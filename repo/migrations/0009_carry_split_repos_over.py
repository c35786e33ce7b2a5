from django.db import migrations

# A split rounded a repo's prices, and so changed its rate. Its opening leg had settled by then,
# and its closing amount stayed, so the two give the figures on which it was struck.
CARRY_OVER = """
SELECT set_config('qoima.operation', 'on', true);

UPDATE repo_repo SET struck_units = leg.quantity, struck_opening_price = leg.price,
    struck_closing_price = CASE
        WHEN closing_price IS NULL THEN NULL
        WHEN first_term = CASE WHEN market = 'direct' THEN agreed_date ELSE closing_date END
            - opening_date AND defaulter = '' THEN closing_minor / 100.0 / leg.quantity
        ELSE closing_price * leg.price / opening_price END
FROM settlement_obligation AS leg
WHERE leg.id = opening_leg_id AND leg.status = 'settled' AND leg.quantity NOT IN (0, units)
AND struck_units IS NULL AND product_id IN (SELECT isin FROM depository_split);
"""


class Migration(migrations.Migration):
    dependencies = [
        ("repo", "0008_struck_figures"),
        ("depository", "0025_carry_splits_and_coupons_over"),
    ]

    operations = [migrations.RunSQL([CARRY_OVER])]
