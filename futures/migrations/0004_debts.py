from django.db import migrations

CARRY_OVER = """
SELECT set_config('qoima.operation', 'on', true);
INSERT INTO billing_debt (source, kind, debtor, creditor, reference, currency, amount_minor)
SELECT 'margin:' || participant_id, 'variation_margin',
    CASE WHEN owes_minor > 0 THEN participant_id ELSE '@CLEARING' END,
    CASE WHEN owes_minor > 0 THEN '@CLEARING' ELSE participant_id END, '', 'KZT', abs(owes_minor)
FROM futures_arrears WHERE owes_minor <> 0;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("billing", "0001_initial"),
        ("futures", "0003_seals"),
    ]

    operations = [
        migrations.RunSQL([CARRY_OVER]),
        migrations.DeleteModel(
            name="Arrears",
        ),
    ]
