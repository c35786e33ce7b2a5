"""Billing goes on from the last close at which activity was charged."""

import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models

CARRY_OVER = """
    SELECT set_config('qoima.operation', 'on', true);
    INSERT INTO billing_billingperiod (last_day, ends_at, billed_on)
    SELECT day, due_at, day FROM operations_step WHERE name = 'close' AND day = (
        SELECT max(day) FROM depository_charge
        WHERE reference = to_char(day, 'YYYY-MM') AND kind IN (
            'settlement_fee', 'transfer_fee', 'lodgement_fee', 'uplift_fee', 'withdrawal_fee',
            'security_interest_fee', 'account_fee'
        )
    );
"""


class Migration(migrations.Migration):
    dependencies = [
        ("billing", "0002_legal_details"),
        ("operations", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="BillingPeriod",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("last_day", models.DateField(unique=True)),
                ("ends_at", models.DateTimeField()),
                ("billed_on", models.DateField()),
            ],
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="billingperiod",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="73f7cd6815ebd6b13616f6d94aefdb52f1bf0e4e",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_823d2",
                    table="billing_billingperiod",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="billingperiod",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="7b7eb47e8dcd7109c3afa6784c257e176d4f35c2",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_f47ab",
                    table="billing_billingperiod",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.RunSQL(CARRY_OVER),
    ]
