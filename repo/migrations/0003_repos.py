from decimal import Decimal

import django.contrib.postgres.fields
import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0005_seals"),
        ("repo", "0002_seals"),
        ("settlement", "0003_debts"),
    ]

    operations = [
        migrations.CreateModel(
            name="Income",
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
                ("unpaid_minor", models.BigIntegerField()),
                ("interest_minor", models.BigIntegerField(default=0)),
                ("interest_until", models.DateField(null=True)),
            ],
        ),
        migrations.CreateModel(
            name="Repo",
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
                ("market", models.CharField(max_length=10)),
                ("term_days", models.IntegerField()),
                ("quantity", models.BigIntegerField(null=True)),
                ("amount_minor", models.BigIntegerField(null=True)),
                ("price", models.DecimalField(decimal_places=6, max_digits=30, null=True)),
                ("rate", models.DecimalField(decimal_places=6, max_digits=30, null=True)),
                ("closing_price", models.DecimalField(decimal_places=6, max_digits=30, null=True)),
                ("coefficient", models.DecimalField(decimal_places=6, max_digits=30, null=True)),
                ("risk_level", models.DecimalField(decimal_places=6, max_digits=30, null=True)),
                ("buyer_keeps_income", models.BooleanField(default=False)),
                ("units", models.BigIntegerField()),
                ("opening_price", models.DecimalField(decimal_places=6, max_digits=30)),
                ("opening_minor", models.BigIntegerField()),
                ("opening_date", models.DateField()),
                ("closing_date", models.DateField()),
                ("closing_minor", models.BigIntegerField()),
                ("basis", models.IntegerField()),
                ("first_term", models.IntegerField()),
                (
                    "applied_coefficient",
                    models.DecimalField(decimal_places=6, default=Decimal("0"), max_digits=30),
                ),
                (
                    "confirmed_by",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.CharField(max_length=35), default=list, size=None
                    ),
                ),
                ("entitled", models.CharField(default="", max_length=10)),
                ("call_day", models.DateField(null=True)),
                ("call_minor", models.BigIntegerField(null=True)),
                ("called_side", models.CharField(default="", max_length=10)),
                ("payment_offered", models.BooleanField(null=True)),
                ("unpaid_day", models.DateField(null=True)),
                ("defaulter", models.CharField(default="", max_length=10)),
                (
                    "ready_sides",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.CharField(max_length=10), default=list, size=None
                    ),
                ),
                ("close_early_by", models.DateField(null=True)),
                (
                    "no_retry_sides",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.CharField(max_length=10), default=list, size=None
                    ),
                ),
            ],
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="compensationpayment",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="666ed8790fd80d853d11ddcba5d6de0c4aed661c",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_cb3ad",
                    table="repo_compensationpayment",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddField(
            model_name="repo",
            name="buyer_account",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="depository.account",
            ),
        ),
        migrations.AddField(
            model_name="repo",
            name="closing_leg",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="settlement.obligation",
            ),
        ),
        migrations.AddField(
            model_name="repo",
            name="opening_leg",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="settlement.obligation",
            ),
        ),
        migrations.AddField(
            model_name="repo",
            name="product",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="depository.product",
            ),
        ),
        migrations.AddField(
            model_name="repo",
            name="seller_account",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="depository.account",
            ),
        ),
        migrations.AddField(
            model_name="income",
            name="repo",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT, related_name="+", to="repo.repo"
            ),
        ),
        migrations.AddConstraint(
            model_name="compensationpayment",
            constraint=models.CheckConstraint(
                condition=models.Q(("amount_minor__gt", 0), ("side__in", ("seller", "buyer"))),
                name="compensation_is_paid",
            ),
        ),
        migrations.AddIndex(
            model_name="repo",
            index=models.Index(
                condition=models.Q(("status__in", ("proposed", "pending"))),
                fields=["opening_date"],
                name="repos_to_open",
            ),
        ),
        migrations.AddIndex(
            model_name="repo",
            index=models.Index(
                condition=models.Q(("status__in", ("pending", "open"))),
                fields=["closing_date"],
                name="repos_to_close",
            ),
        ),
        migrations.AddIndex(
            model_name="repo",
            index=models.Index(
                condition=models.Q(("status", "open")),
                fields=["product", "market"],
                name="open_repos",
            ),
        ),
        migrations.AddIndex(
            model_name="repo",
            index=models.Index(
                condition=models.Q(("call_minor__isnull", False)),
                fields=["call_day"],
                name="repo_calls",
            ),
        ),
        migrations.AddConstraint(
            model_name="repo",
            constraint=models.CheckConstraint(
                condition=models.Q(("market__in", ("aix", "direct", "auto", "netting"))),
                name="repo_market",
            ),
        ),
        migrations.AddConstraint(
            model_name="repo",
            constraint=models.CheckConstraint(
                condition=models.Q(("seller_account", models.F("buyer_account")), _negated=True),
                name="repo_has_two_accounts",
            ),
        ),
        migrations.AddConstraint(
            model_name="repo",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("rate__isnull", True), ("closing_price__isnull", True), _connector="XOR"
                ),
                name="repo_has_rate_or_closing_price",
            ),
        ),
        migrations.AddConstraint(
            model_name="repo",
            constraint=models.CheckConstraint(
                condition=models.Q(("opening_minor__gt", 0), ("units__gt", 0)),
                name="repo_lends_something",
            ),
        ),
        migrations.AddConstraint(
            model_name="repo",
            constraint=models.CheckConstraint(
                condition=models.Q(("closing_date__gte", models.F("opening_date"))),
                name="repo_opens_first",
            ),
        ),
        migrations.AddConstraint(
            model_name="repo",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("status__in", ("pending", "open", "closed")), _negated=True),
                    models.Q(("closing_leg__isnull", False), ("opening_leg__isnull", False)),
                    _connector="OR",
                ),
                name="struck_repo_has_legs",
            ),
        ),
        migrations.AddConstraint(
            model_name="repo",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("called_side__in", ("", "seller", "buyer")),
                    ("defaulter__in", ("", "seller", "buyer")),
                    ("entitled__in", ("", "seller", "buyer")),
                    ("no_retry_sides__contained_by", ["seller", "buyer"]),
                    ("ready_sides__contained_by", ["seller", "buyer"]),
                ),
                name="repo_names_sides",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="repo",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="a82468c12c4ab6a4c22c923d03e9c04fcd200c0e",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_43d6a",
                    table="repo_repo",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="repo",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'repo_repo', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(status, market, product_id, seller_account_id, buyer_account_id, rate, closing_price, risk_level, buyer_keeps_income, units, opening_price, opening_minor, opening_date, closing_date, closing_minor, basis, first_term, applied_coefficient, confirmed_by, opening_leg_id, closing_leg_id, call_minor, called_side, payment_offered, defaulter, ready_sides, no_retry_sides)::text, 'UTF8')), 'base64')) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="42b3364f8eb1794ebc3bc63f31d22f0980bfe243",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_44268",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="repo_repo",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="repo",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'repo_repo', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(status, market, product_id, seller_account_id, buyer_account_id, rate, closing_price, risk_level, buyer_keeps_income, units, opening_price, opening_minor, opening_date, closing_date, closing_minor, basis, first_term, applied_coefficient, confirmed_by, opening_leg_id, closing_leg_id, call_minor, called_side, payment_offered, defaulter, ready_sides, no_retry_sides)::text, 'UTF8')), 'base64')) AS state FROM removed) AS was\n            FULL JOIN (SELECT (request_id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(status, market, product_id, seller_account_id, buyer_account_id, rate, closing_price, risk_level, buyer_keeps_income, units, opening_price, opening_minor, opening_date, closing_date, closing_minor, basis, first_term, applied_coefficient, confirmed_by, opening_leg_id, closing_leg_id, call_minor, called_side, payment_offered, defaulter, ready_sides, no_retry_sides)::text, 'UTF8')), 'base64')) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="2e625ae51b12aef3ea046d0f1d0a6e96a6873002",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_634aa",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="repo_repo",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="repo",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="abe03109fc30ed53420b40e2009225cf6a4c2f64",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_0e9cd",
                    table="repo_repo",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="repo",
            trigger=pgtrigger.compiler.Trigger(
                name="frozen",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN (OLD.market IS DISTINCT FROM NEW.market OR OLD.seller_account_id IS DISTINCT FROM NEW.seller_account_id OR OLD.buyer_account_id IS DISTINCT FROM NEW.buyer_account_id)",
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="a098602880be131bcda971d27219c05fbbdc289d",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_c0ca0",
                    table="repo_repo",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddConstraint(
            model_name="income",
            constraint=models.CheckConstraint(
                condition=models.Q(("interest_minor__gte", 0), ("unpaid_minor__gte", 0)),
                name="income_not_overpaid",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="income",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="dfe67c026ca78b49d290714e6c11fd99a703c57a",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_1a6c5",
                    table="repo_income",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="income",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'repo_income', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'repo_id', repo_id, 'unpaid_minor', unpaid_minor, 'interest_minor', interest_minor, 'interest_until', interest_until) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="1d9a87c0cb51fd7b5ed4f6c7fdd247c8b54e0aa0",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_911ee",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="repo_income",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="income",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'repo_income', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'repo_id', repo_id, 'unpaid_minor', unpaid_minor, 'interest_minor', interest_minor, 'interest_until', interest_until) AS state FROM removed) AS was\n            FULL JOIN (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'repo_id', repo_id, 'unpaid_minor', unpaid_minor, 'interest_minor', interest_minor, 'interest_until', interest_until) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="58ec7292d277614ea8a3db4810ad361063237ae8",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_4179c",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="repo_income",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="income",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="409770222806ec3c1c53c998791ca3e31ee0af7d",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_d211b",
                    table="repo_income",
                    when="BEFORE",
                ),
            ),
        ),
    ]
