"""Models move to the apps that own them, or are renamed. Their tables stay as they are."""

import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = False

    dependencies = [
        ("depository", "0033_prepare_to_move_models"),
        ("depository", "0034_move_models"),
    ]

    operations = [
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.CreateModel(
                    name="Entitlement",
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
                        ("quantity", models.BigIntegerField()),
                        ("amount_minor", models.BigIntegerField()),
                        (
                            "account",
                            models.ForeignKey(
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="entitlements",
                                to="depository.account",
                            ),
                        ),
                        (
                            "distribution",
                            models.ForeignKey(
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="entitlements",
                                to="depository.request",
                            ),
                        ),
                    ],
                    options={
                        "db_table": "depository_entitlement",
                    },
                ),
                migrations.CreateModel(
                    name="Distribution",
                    fields=[
                        (
                            "request",
                            models.OneToOneField(
                                on_delete=django.db.models.deletion.PROTECT,
                                primary_key=True,
                                related_name="+",
                                serialize=False,
                                to="depository.request",
                            ),
                        ),
                        ("status", models.CharField(max_length=20)),
                        (
                            "pays",
                            models.CharField(
                                choices=[
                                    ("income", "Income"),
                                    ("some_principal", "Some Principal"),
                                    ("all_principal", "All Principal"),
                                ],
                                max_length=20,
                            ),
                        ),
                        ("record_date", models.DateField()),
                        ("payment_date", models.DateField()),
                        ("amount_per_unit", models.DecimalField(decimal_places=6, max_digits=20)),
                        ("holders_fixed", models.BooleanField(default=False)),
                        ("coupon_date", models.DateField(null=True)),
                        ("is_draft", models.BooleanField(db_default=False, default=False)),
                        ("exact_per_unit", models.TextField(db_default="", default="")),
                        (
                            "product",
                            models.ForeignKey(
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="+",
                                to="depository.product",
                            ),
                        ),
                    ],
                    options={
                        "db_table": "depository_distribution",
                        "indexes": [
                            models.Index(
                                condition=models.Q(("status__in", ("pending", "approved"))),
                                fields=["status", "payment_date"],
                                name="unpaid_distributions",
                            )
                        ],
                        "constraints": [
                            models.CheckConstraint(
                                condition=models.Q(
                                    ("amount_per_unit__gt", 0),
                                    ("payment_date__gte", models.F("record_date")),
                                ),
                                name="distribution_is_paid_after_its_record",
                            ),
                            models.CheckConstraint(
                                condition=models.Q(
                                    ("holders_fixed", True),
                                    models.Q(("status", "completed"), _negated=True),
                                    _connector="OR",
                                ),
                                name="distribution_is_paid_to_fixed_holders",
                            ),
                        ],
                    },
                ),
            ]
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="distribution",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="3f27a406e77cfa7b2b852e094c454065c222eb9a",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_814ba",
                    table="depository_distribution",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="distribution",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_distribution', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'product_id', product_id, 'pays', pays, 'record_date', record_date, 'payment_date', payment_date, 'amount_per_unit', amount_per_unit, 'holders_fixed', holders_fixed) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="39c0a191d1e9cfcfaaca96d35168c9a5d7978a8f",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_f0d94",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_distribution",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="distribution",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_distribution', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'product_id', product_id, 'pays', pays, 'record_date', record_date, 'payment_date', payment_date, 'amount_per_unit', amount_per_unit, 'holders_fixed', holders_fixed) AS state FROM removed) AS was\n            FULL JOIN (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'product_id', product_id, 'pays', pays, 'record_date', record_date, 'payment_date', payment_date, 'amount_per_unit', amount_per_unit, 'holders_fixed', holders_fixed) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="920136e965239ce7fd95b0dd6ac69f13813720a3",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_73626",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_distribution",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="distribution",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="0fbe2768c8c9bf6566c96eed36cc59db670432e6",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_ba26e",
                    table="depository_distribution",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="distribution",
            trigger=pgtrigger.compiler.Trigger(
                name="frozen",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN (OLD.product_id IS DISTINCT FROM NEW.product_id OR OLD.pays IS DISTINCT FROM NEW.pays OR OLD.amount_per_unit IS DISTINCT FROM NEW.amount_per_unit)",
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="881838178169d5b7e993f59b8bbac9829bd0423c",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_faf0e",
                    table="depository_distribution",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="entitlement",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="299e289277a49ac3656960745791d975bb121247",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_f7b2f",
                    table="depository_entitlement",
                    when="BEFORE",
                ),
            ),
        ),
    ]
