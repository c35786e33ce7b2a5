import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("depository", "0005_seals"),
    ]

    operations = [
        migrations.CreateModel(
            name="MirroredCharge",
            fields=[],
            options={
                "proxy": True,
                "indexes": [],
                "constraints": [],
            },
            bases=("depository.charge",),
        ),
        migrations.CreateModel(
            name="MirroredInvoice",
            fields=[],
            options={
                "proxy": True,
                "indexes": [],
                "constraints": [],
            },
            bases=("depository.invoice",),
        ),
        migrations.CreateModel(
            name="Debt",
            fields=[
                (
                    "source",
                    models.CharField(
                        db_collation="C", max_length=80, primary_key=True, serialize=False
                    ),
                ),
                ("kind", models.CharField(max_length=40)),
                ("debtor", models.CharField(db_collation="C", max_length=35)),
                ("creditor", models.CharField(db_collation="C", max_length=35)),
                ("reference", models.CharField(blank=True, db_collation="C", max_length=200)),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("amount_minor", models.BigIntegerField()),
                ("due_date", models.DateField(null=True)),
            ],
            options={
                "indexes": [
                    models.Index(fields=["debtor", "currency"], name="owed_by"),
                    models.Index(fields=["creditor"], name="owed_to"),
                    models.Index(fields=["kind"], name="debts_of_kind"),
                ],
                "constraints": [
                    models.CheckConstraint(
                        condition=models.Q(("amount_minor__gt", 0)), name="debt_is_positive"
                    )
                ],
            },
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="debt",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="9aa2a3c6d34124f7d3fca142658a4748b820ad92",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_e83d8",
                    table="billing_debt",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="mirroredcharge",
            trigger=pgtrigger.compiler.Trigger(
                name="owe_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            IF EXISTS (SELECT FROM added WHERE paid_minor < amount_minor) THEN\n                EXECUTE $debts$ INSERT INTO billing_debt (source, kind, debtor, creditor, reference, currency, amount_minor, due_date) \n            WITH owing AS (SELECT * FROM added WHERE paid_minor < amount_minor)\n            SELECT * FROM (\n    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,\n        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)\n    FROM owing, LATERAL (\n        VALUES ('injured', injured, owed_to_injured_minor), ('fund', 'CSD', owed_to_fund_minor),\n            ('csd', '@INCOME',\n                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)\n    ) AS tiers (tier, creditor, owed) WHERE owed > 0\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n         $debts$;\n            END IF;\n         RETURN NULL;",
                    hash="a5389fd0d6199537bb2355bc2dc8908c17f86001",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_owe_new_7fb6a",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_charge",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="mirroredcharge",
            trigger=pgtrigger.compiler.Trigger(
                name="owe_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            IF EXISTS (SELECT FROM removed WHERE paid_minor < amount_minor) THEN\n                EXECUTE $debts$ DELETE FROM billing_debt WHERE source IN (SELECT source FROM (\n            WITH owing AS (SELECT * FROM removed WHERE paid_minor < amount_minor)\n            SELECT * FROM (\n    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,\n        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)\n    FROM owing, LATERAL (\n        VALUES ('injured', injured, owed_to_injured_minor), ('fund', 'CSD', owed_to_fund_minor),\n            ('csd', '@INCOME',\n                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)\n    ) AS tiers (tier, creditor, owed) WHERE owed > 0\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n        ) AS gone) $debts$;\n            END IF;\n         \n            IF EXISTS (SELECT FROM added WHERE paid_minor < amount_minor) THEN\n                EXECUTE $debts$ INSERT INTO billing_debt (source, kind, debtor, creditor, reference, currency, amount_minor, due_date) \n            WITH owing AS (SELECT * FROM added WHERE paid_minor < amount_minor)\n            SELECT * FROM (\n    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,\n        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)\n    FROM owing, LATERAL (\n        VALUES ('injured', injured, owed_to_injured_minor), ('fund', 'CSD', owed_to_fund_minor),\n            ('csd', '@INCOME',\n                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)\n    ) AS tiers (tier, creditor, owed) WHERE owed > 0\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n         $debts$;\n            END IF;\n         RETURN NULL;",
                    hash="359324f86fc4303b22fe4065fda7bbf785b7dbc3",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_owe_changed_22d4b",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_charge",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="mirroredinvoice",
            trigger=pgtrigger.compiler.Trigger(
                name="owe_redated",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            IF EXISTS (SELECT FROM (\n    SELECT * FROM depository_charge WHERE invoice_id IN (\n        SELECT id FROM added JOIN removed USING (id)\n        WHERE added.due_date IS DISTINCT FROM removed.due_date\n    )\n) AS redated WHERE paid_minor < amount_minor) THEN\n                EXECUTE $debts$ DELETE FROM billing_debt WHERE source IN (SELECT source FROM (\n            WITH owing AS (SELECT * FROM (\n    SELECT * FROM depository_charge WHERE invoice_id IN (\n        SELECT id FROM added JOIN removed USING (id)\n        WHERE added.due_date IS DISTINCT FROM removed.due_date\n    )\n) AS redated WHERE paid_minor < amount_minor)\n            SELECT * FROM (\n    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,\n        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)\n    FROM owing, LATERAL (\n        VALUES ('injured', injured, owed_to_injured_minor), ('fund', 'CSD', owed_to_fund_minor),\n            ('csd', '@INCOME',\n                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)\n    ) AS tiers (tier, creditor, owed) WHERE owed > 0\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n        ) AS gone) $debts$;\n            END IF;\n         \n            IF EXISTS (SELECT FROM (\n    SELECT * FROM depository_charge WHERE invoice_id IN (\n        SELECT id FROM added JOIN removed USING (id)\n        WHERE added.due_date IS DISTINCT FROM removed.due_date\n    )\n) AS redated WHERE paid_minor < amount_minor) THEN\n                EXECUTE $debts$ INSERT INTO billing_debt (source, kind, debtor, creditor, reference, currency, amount_minor, due_date) \n            WITH owing AS (SELECT * FROM (\n    SELECT * FROM depository_charge WHERE invoice_id IN (\n        SELECT id FROM added JOIN removed USING (id)\n        WHERE added.due_date IS DISTINCT FROM removed.due_date\n    )\n) AS redated WHERE paid_minor < amount_minor)\n            SELECT * FROM (\n    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,\n        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)\n    FROM owing, LATERAL (\n        VALUES ('injured', injured, owed_to_injured_minor), ('fund', 'CSD', owed_to_fund_minor),\n            ('csd', '@INCOME',\n                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)\n    ) AS tiers (tier, creditor, owed) WHERE owed > 0\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n         $debts$;\n            END IF;\n         RETURN NULL;",
                    hash="eb03c33dfb8234dba2df6d631e84e334c265a0c7",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_owe_redated_df1b7",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_invoice",
                    when="AFTER",
                ),
            ),
        ),
        # Touching a row has its trigger enter its debts.
        migrations.RunSQL(
            [
                "SELECT set_config('qoima.operation', 'on', true)",
                "UPDATE depository_charge SET paid_minor = paid_minor WHERE paid_minor < amount_minor",
            ]
        ),
    ]
