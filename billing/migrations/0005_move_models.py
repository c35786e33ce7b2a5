"""Models move to the apps that own them, or are renamed. Their tables stay as they are."""

import django.db.models.deletion
import django.db.models.expressions
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("billing", "0004_prepare_to_move_models"),
        ("depository", "0033_prepare_to_move_models"),
    ]

    operations = [
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.CreateModel(
                    name="Charge",
                    fields=[
                        (
                            "id",
                            models.BigAutoField(
                                auto_created=True,
                                primary_key=True,
                                serialize=False,
                                verbose_name="ID",
                            ),
                        ),
                        ("kind", models.CharField(max_length=40)),
                        ("reference", models.CharField(db_collation="C", max_length=200)),
                        ("day", models.DateField()),
                        ("currency", models.CharField(max_length=3)),
                        ("amount_minor", models.BigIntegerField()),
                        ("paid_minor", models.BigIntegerField(default=0)),
                        ("detail", models.JSONField(null=True)),
                        ("injured", models.CharField(blank=True, db_collation="C", max_length=35)),
                        ("owed_to_injured_minor", models.BigIntegerField(default=0)),
                        ("owed_to_fund_minor", models.BigIntegerField(default=0)),
                        (
                            "participant",
                            models.ForeignKey(
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="charges",
                                to="depository.participant",
                            ),
                        ),
                    ],
                    options={
                        "db_table": "depository_charge",
                    },
                ),
                migrations.CreateModel(
                    name="Fee",
                    fields=[
                        (
                            "id",
                            models.BigAutoField(
                                auto_created=True,
                                primary_key=True,
                                serialize=False,
                                verbose_name="ID",
                            ),
                        ),
                        ("activity", models.CharField(max_length=40)),
                        ("price", models.DecimalField(decimal_places=6, max_digits=20)),
                        ("effective_from", models.DateField()),
                    ],
                    options={
                        "db_table": "depository_fee",
                    },
                ),
                migrations.CreateModel(
                    name="Invoice",
                    fields=[
                        (
                            "id",
                            models.BigAutoField(
                                auto_created=True,
                                primary_key=True,
                                serialize=False,
                                verbose_name="ID",
                            ),
                        ),
                        ("currency", models.CharField(max_length=3)),
                        ("issued_on", models.DateField()),
                        ("due_date", models.DateField(null=True)),
                        ("interest_until", models.DateField(null=True)),
                    ],
                    options={
                        "db_table": "depository_invoice",
                    },
                ),
                migrations.DeleteModel(
                    name="MirroredCharge",
                ),
                migrations.DeleteModel(
                    name="MirroredInvoice",
                ),
                migrations.AddField(
                    model_name="invoice",
                    name="participant",
                    field=models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="invoices",
                        to="depository.participant",
                    ),
                ),
                migrations.AddField(
                    model_name="charge",
                    name="invoice",
                    field=models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="charges",
                        to="billing.invoice",
                    ),
                ),
                migrations.AddConstraint(
                    model_name="charge",
                    constraint=models.CheckConstraint(
                        condition=models.Q(
                            (
                                "amount_minor__gte",
                                django.db.models.expressions.CombinedExpression(
                                    django.db.models.expressions.CombinedExpression(
                                        models.F("paid_minor"),
                                        "+",
                                        models.F("owed_to_injured_minor"),
                                    ),
                                    "+",
                                    models.F("owed_to_fund_minor"),
                                ),
                            ),
                            ("owed_to_fund_minor__gte", 0),
                            ("owed_to_injured_minor__gte", 0),
                            ("paid_minor__gte", 0),
                        ),
                        name="charge_adds_up",
                    ),
                ),
            ]
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="fee",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="27472167c182b5214d398a6e7a608ed40dea453f",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_28f7d",
                    table="depository_fee",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="invoice",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="7231364890529d3e7c1602b960a45f35487604fd",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_f8f11",
                    table="depository_invoice",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="invoice",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="0060ecdd0d9a6dd78782c51a6488a5e99be59b8a",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_69926",
                    table="depository_invoice",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="invoice",
            trigger=pgtrigger.compiler.Trigger(
                name="owe_redated",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            IF EXISTS (SELECT FROM (\n    SELECT * FROM depository_charge WHERE invoice_id IN (\n        SELECT id FROM added JOIN removed USING (id)\n        WHERE added.due_date IS DISTINCT FROM removed.due_date\n    )\n) AS redated WHERE paid_minor < amount_minor) THEN\n                EXECUTE $debts$ DELETE FROM billing_debt WHERE source IN (SELECT source FROM (\n            WITH owing AS (SELECT * FROM (\n    SELECT * FROM depository_charge WHERE invoice_id IN (\n        SELECT id FROM added JOIN removed USING (id)\n        WHERE added.due_date IS DISTINCT FROM removed.due_date\n    )\n) AS redated WHERE paid_minor < amount_minor)\n            SELECT * FROM (\n    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,\n        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)\n    FROM owing, LATERAL (\n        VALUES ('injured', injured, owed_to_injured_minor), ('fund', 'CSD', owed_to_fund_minor),\n            ('csd', '@INCOME',\n                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)\n    ) AS tiers (tier, creditor, owed) WHERE owed > 0\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n        ) AS gone) $debts$;\n            END IF;\n         \n            IF EXISTS (SELECT FROM (\n    SELECT * FROM depository_charge WHERE invoice_id IN (\n        SELECT id FROM added JOIN removed USING (id)\n        WHERE added.due_date IS DISTINCT FROM removed.due_date\n    )\n) AS redated WHERE paid_minor < amount_minor) THEN\n                EXECUTE $debts$ INSERT INTO billing_debt (source, kind, debtor, creditor, reference, currency, amount_minor, due_date) \n            WITH owing AS (SELECT * FROM (\n    SELECT * FROM depository_charge WHERE invoice_id IN (\n        SELECT id FROM added JOIN removed USING (id)\n        WHERE added.due_date IS DISTINCT FROM removed.due_date\n    )\n) AS redated WHERE paid_minor < amount_minor)\n            SELECT * FROM (\n    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,\n        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)\n    FROM owing, LATERAL (\n        VALUES ('injured', injured, owed_to_injured_minor), ('fund', 'CSD', owed_to_fund_minor),\n            ('csd', '@INCOME',\n                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)\n    ) AS tiers (tier, creditor, owed) WHERE owed > 0\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n         $debts$;\n            END IF;\n         RETURN NULL;",
                    hash="1478f0bb38afa6ba14f459986c97c8b7f7dbd4ad",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_owe_redated_c13b6",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_invoice",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="charge",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="702d9b17690a7c37d472ce5044ed11cb6798d20d",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_06e29",
                    table="depository_charge",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="charge",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="5a556b49dbd15d5a80ffba83ad2e74977c1067ad",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_dac84",
                    table="depository_charge",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="charge",
            trigger=pgtrigger.compiler.Trigger(
                name="owe_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            IF EXISTS (SELECT FROM added WHERE paid_minor < amount_minor) THEN\n                EXECUTE $debts$ INSERT INTO billing_debt (source, kind, debtor, creditor, reference, currency, amount_minor, due_date) \n            WITH owing AS (SELECT * FROM added WHERE paid_minor < amount_minor)\n            SELECT * FROM (\n    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,\n        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)\n    FROM owing, LATERAL (\n        VALUES ('injured', injured, owed_to_injured_minor), ('fund', 'CSD', owed_to_fund_minor),\n            ('csd', '@INCOME',\n                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)\n    ) AS tiers (tier, creditor, owed) WHERE owed > 0\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n         $debts$;\n            END IF;\n         RETURN NULL;",
                    hash="5fc7d8ecbd6f4fb8e8656d19a28fa81b95776ab0",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_owe_new_d0873",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_charge",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="charge",
            trigger=pgtrigger.compiler.Trigger(
                name="owe_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            IF EXISTS (SELECT FROM removed WHERE paid_minor < amount_minor) THEN\n                EXECUTE $debts$ DELETE FROM billing_debt WHERE source IN (SELECT source FROM (\n            WITH owing AS (SELECT * FROM removed WHERE paid_minor < amount_minor)\n            SELECT * FROM (\n    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,\n        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)\n    FROM owing, LATERAL (\n        VALUES ('injured', injured, owed_to_injured_minor), ('fund', 'CSD', owed_to_fund_minor),\n            ('csd', '@INCOME',\n                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)\n    ) AS tiers (tier, creditor, owed) WHERE owed > 0\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n        ) AS gone) $debts$;\n            END IF;\n         \n            IF EXISTS (SELECT FROM added WHERE paid_minor < amount_minor) THEN\n                EXECUTE $debts$ INSERT INTO billing_debt (source, kind, debtor, creditor, reference, currency, amount_minor, due_date) \n            WITH owing AS (SELECT * FROM added WHERE paid_minor < amount_minor)\n            SELECT * FROM (\n    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,\n        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)\n    FROM owing, LATERAL (\n        VALUES ('injured', injured, owed_to_injured_minor), ('fund', 'CSD', owed_to_fund_minor),\n            ('csd', '@INCOME',\n                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)\n    ) AS tiers (tier, creditor, owed) WHERE owed > 0\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n         $debts$;\n            END IF;\n         RETURN NULL;",
                    hash="834d2192132d5c9239d44cc86751bef2cd39a1f2",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_owe_changed_a377e",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_charge",
                    when="AFTER",
                ),
            ),
        ),
    ]
