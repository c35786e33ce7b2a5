"""Where both sides were at fault, the one that a decision did not name had covered its part."""

from django.db import migrations, models

CARRY_OVER = """
    SELECT set_config('qoima.operation', 'on', true);
    UPDATE fails_fail AS fail SET covered_on = withdrawn_at::date
    WHERE status IN ('compensated', 'bought_in', 'closed_out') AND cause <> 'knock_on'
    AND event_id IS NULL AND NOT EXISTS (SELECT FROM fails_marketorder WHERE fail_id = fail.id)
    AND EXISTS (SELECT FROM fails_fail WHERE obligation_id = fail.obligation_id AND id <> fail.id);
    SET CONSTRAINTS ALL IMMEDIATE;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("fails", "0007_carry_fills_over"),
    ]

    operations = [
        migrations.AddField(
            model_name="fail",
            name="covered_on",
            field=models.DateField(null=True),
        ),
        migrations.AddField(
            model_name="fail",
            name="priced_at",
            field=models.DateTimeField(null=True),
        ),
        migrations.RunSQL(CARRY_OVER),
    ]
