import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0005_seals"),
    ]

    operations = [
        migrations.CreateModel(
            name="Pledge",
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
                ("quantity", models.BigIntegerField()),
                ("locked", models.BigIntegerField(default=0)),
                ("asked", models.BigIntegerField(null=True)),
                ("enforcement_date", models.DateField(null=True)),
                ("may_be_enforced", models.BooleanField(default=False)),
                (
                    "debtor_account",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.account",
                    ),
                ),
                (
                    "product",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.product",
                    ),
                ),
                (
                    "secured_account",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.account",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Withdrawal",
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
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("amount_minor", models.BigIntegerField()),
                ("paid_at", models.DateTimeField(null=True)),
                ("iban", models.CharField(blank=True, max_length=34)),
                ("bic", models.CharField(blank=True, max_length=11)),
                (
                    "participant",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.participant",
                    ),
                ),
            ],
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
        pgtrigger.migrations.AddTrigger(
            model_name="distribution",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="da8dc273e5541d3aa3e2556220c2106bca07bd74",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_4a6d2",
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
                    hash="99950a0ab96fa5890815f237b3da0150da17b16a",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_4e0ed",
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
                    hash="743c258821189b25fbdc8f9eadc433429a480335",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_1fd79",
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
                    hash="db97303e7346ed932aad9aa31699db0ed33edcb0",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_42bc0",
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
                    hash="9ecd873db028f90207a7de944e90d2d0a07bb199",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_11ced",
                    table="depository_distribution",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddIndex(
            model_name="pledge",
            index=models.Index(
                condition=models.Q(("may_be_enforced", True)),
                fields=["enforcement_date"],
                name="pledges_to_enforce",
            ),
        ),
        migrations.AddConstraint(
            model_name="pledge",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(
                        ("locked__gt", 0),
                        ("locked__lte", models.F("quantity")),
                        ("status__in", ("active", "discharging", "enforcing")),
                    ),
                    models.Q(
                        models.Q(
                            ("status__in", ("active", "discharging", "enforcing")), _negated=True
                        ),
                        ("locked", 0),
                    ),
                    _connector="OR",
                ),
                name="pledge_locks_while_in_force",
            ),
        ),
        migrations.AddConstraint(
            model_name="pledge",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("asked", None),
                    models.Q(("asked__gt", 0), ("asked__lte", models.F("locked"))),
                    _connector="OR",
                ),
                name="pledge_asks_for_what_is_locked",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="pledge",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="b583059f9661eeac1b6365e5c44aa0b36da69cb0",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_6ab13",
                    table="depository_pledge",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="pledge",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_pledge', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'product_id', product_id, 'quantity', quantity, 'debtor_account_id', debtor_account_id, 'secured_account_id', secured_account_id, 'locked', locked, 'asked', asked, 'enforcement_date', enforcement_date, 'may_be_enforced', may_be_enforced) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="deb48b898644cad152bf494c51280686a80a12da",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_3e509",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_pledge",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="pledge",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_pledge', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'product_id', product_id, 'quantity', quantity, 'debtor_account_id', debtor_account_id, 'secured_account_id', secured_account_id, 'locked', locked, 'asked', asked, 'enforcement_date', enforcement_date, 'may_be_enforced', may_be_enforced) AS state FROM removed) AS was\n            FULL JOIN (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'product_id', product_id, 'quantity', quantity, 'debtor_account_id', debtor_account_id, 'secured_account_id', secured_account_id, 'locked', locked, 'asked', asked, 'enforcement_date', enforcement_date, 'may_be_enforced', may_be_enforced) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="540aeb6581ab9f74551749c93fe48192994befc1",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_84227",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_pledge",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="pledge",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="204e19f93fc4df7124dd7408eacbcade357dafb2",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_2b686",
                    table="depository_pledge",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="pledge",
            trigger=pgtrigger.compiler.Trigger(
                name="frozen",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN (OLD.product_id IS DISTINCT FROM NEW.product_id OR OLD.debtor_account_id IS DISTINCT FROM NEW.debtor_account_id OR OLD.secured_account_id IS DISTINCT FROM NEW.secured_account_id)",
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="ec0995b0506af56d3e945437ee8c4d519c9ef46f",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_17f82",
                    table="depository_pledge",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddIndex(
            model_name="withdrawal",
            index=models.Index(
                condition=models.Q(("status__in", ("pending", "approved"))),
                fields=["status", "participant"],
                name="unpaid_withdrawals",
            ),
        ),
        migrations.AddConstraint(
            model_name="withdrawal",
            constraint=models.CheckConstraint(
                condition=models.Q(("amount_minor__gt", 0)), name="withdrawal_is_positive"
            ),
        ),
        migrations.AddConstraint(
            model_name="withdrawal",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("paid_at__isnull", False), ("status", "completed")),
                    models.Q(
                        models.Q(("status", "completed"), _negated=True),
                        ("iban", ""),
                        ("paid_at", None),
                    ),
                    _connector="OR",
                ),
                name="withdrawal_completes_when_paid",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="withdrawal",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="0c3b6515336100ee4febabdd2870476778562519",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_cfe7b",
                    table="depository_withdrawal",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="withdrawal",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_withdrawal', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'participant_id', participant_id, 'currency', currency, 'amount_minor', amount_minor, 'iban', iban, 'bic', bic) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="fb3b975fb2223ffed5a21324850576c4de319751",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_ba1cb",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_withdrawal",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="withdrawal",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_withdrawal', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'participant_id', participant_id, 'currency', currency, 'amount_minor', amount_minor, 'iban', iban, 'bic', bic) AS state FROM removed) AS was\n            FULL JOIN (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'participant_id', participant_id, 'currency', currency, 'amount_minor', amount_minor, 'iban', iban, 'bic', bic) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="d7720719c70dd3e58768daaceaaefbdc66de5569",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_70970",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_withdrawal",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="withdrawal",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="ba8364eba14afb819bd56978c51ad70a654f1daf",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_75c1b",
                    table="depository_withdrawal",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="withdrawal",
            trigger=pgtrigger.compiler.Trigger(
                name="frozen",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN (OLD.participant_id IS DISTINCT FROM NEW.participant_id OR OLD.currency IS DISTINCT FROM NEW.currency OR OLD.amount_minor IS DISTINCT FROM NEW.amount_minor)",
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="16a5ad661013e1d775761ea8b73f263e4d40c3f9",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_56130",
                    table="depository_withdrawal",
                    when="BEFORE",
                ),
            ),
        ),
    ]
