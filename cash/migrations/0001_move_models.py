"""Models move to the apps that own them, or are renamed. Their tables stay as they are."""

import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = False

    dependencies = [
        ("depository", "0033_prepare_to_move_models"),
        ("gateway", "0024_prepare_to_move_models"),
        ("depository", "0034_move_models"),
    ]

    operations = [
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.CreateModel(
                    name="NomineeAccount",
                    fields=[
                        (
                            "currency",
                            models.CharField(
                                db_collation="C", max_length=3, primary_key=True, serialize=False
                            ),
                        ),
                        ("iban", models.CharField(max_length=34)),
                        ("bic", models.CharField(max_length=11)),
                    ],
                    options={
                        "db_table": "gateway_nomineeaccount",
                    },
                ),
                migrations.CreateModel(
                    name="PaymentOrder",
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
                        ("created_at", models.DateTimeField()),
                        ("xml", models.TextField()),
                        ("filed", models.BooleanField(default=False)),
                    ],
                    options={
                        "db_table": "gateway_paymentorder",
                    },
                ),
                migrations.CreateModel(
                    name="Reconciliation",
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
                        ("day", models.DateField(db_index=True)),
                        ("asset", models.CharField(db_collation="C", max_length=12)),
                        ("theirs", models.BigIntegerField()),
                        ("ours", models.BigIntegerField()),
                        ("format", models.CharField(db_default="", default="", max_length=10)),
                        ("number", models.BigIntegerField(null=True)),
                        ("opened_on", models.DateField(null=True)),
                    ],
                    options={
                        "db_table": "gateway_reconciliation",
                    },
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
                    ],
                    options={
                        "db_table": "depository_withdrawal",
                    },
                ),
                migrations.CreateModel(
                    name="BankAccount",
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
                        ("iban", models.CharField(max_length=34)),
                        ("bic", models.CharField(max_length=11)),
                        (
                            "bin",
                            models.CharField(blank=True, db_default="", default="", max_length=12),
                        ),
                        (
                            "kbe",
                            models.CharField(blank=True, db_default="", default="", max_length=2),
                        ),
                        (
                            "purpose_code",
                            models.CharField(blank=True, db_default="", default="", max_length=3),
                        ),
                        (
                            "participant",
                            models.ForeignKey(
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="bank_accounts",
                                to="depository.participant",
                            ),
                        ),
                    ],
                    options={
                        "db_table": "depository_bankaccount",
                    },
                ),
                migrations.CreateModel(
                    name="BankEntry",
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
                        ("account", models.CharField(max_length=100)),
                        ("currency", models.CharField(db_collation="C", max_length=3)),
                        ("booked_on", models.DateField(db_index=True)),
                        ("amount_minor", models.BigIntegerField()),
                        ("bank_reference", models.CharField(blank=True, max_length=100)),
                        ("end_to_end", models.CharField(blank=True, max_length=100)),
                        ("text", models.TextField(blank=True)),
                        ("is_reversal", models.BooleanField(default=False)),
                        ("is_doubtful", models.BooleanField(default=False)),
                        ("is_void", models.BooleanField(default=False)),
                        ("unexplained_minor", models.BigIntegerField()),
                        ("credited", models.JSONField(default=list)),
                        (
                            "request",
                            models.ForeignKey(
                                null=True,
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="bank_entries",
                                to="depository.request",
                            ),
                        ),
                        (
                            "reversed_by",
                            models.ForeignKey(
                                null=True,
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="+",
                                to="cash.bankentry",
                            ),
                        ),
                    ],
                    options={
                        "verbose_name_plural": "bank entries",
                        "db_table": "gateway_bankentry",
                    },
                ),
                migrations.CreateModel(
                    name="BankLine",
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
                        ("format", models.CharField(max_length=10)),
                        ("account", models.CharField(max_length=100)),
                        ("digest", models.CharField(max_length=64)),
                        ("place", models.IntegerField()),
                        ("page", models.CharField(blank=True, max_length=20)),
                        ("names", models.JSONField(default=list)),
                        ("is_fragment", models.BooleanField(default=False)),
                        ("opening", models.CharField(blank=True, max_length=40)),
                        ("closing", models.CharField(blank=True, max_length=40)),
                        ("currency", models.CharField(db_collation="C", max_length=3)),
                        ("amount_minor", models.BigIntegerField()),
                        ("day", models.DateField()),
                        ("is_booking_day", models.BooleanField()),
                        ("first_day", models.DateField()),
                        ("last_day", models.DateField()),
                        ("is_reversal", models.BooleanField()),
                        ("bank_reference", models.CharField(blank=True, max_length=100)),
                        ("end_to_end", models.CharField(blank=True, max_length=100)),
                        ("other_references", models.JSONField(default=dict)),
                        ("text", models.JSONField(default=list)),
                        ("payer_account", models.CharField(blank=True, max_length=100)),
                        ("payer_name", models.CharField(blank=True, max_length=140)),
                        ("is_total", models.BooleanField(default=False)),
                        ("part_of", models.IntegerField(null=True)),
                        (
                            "entry",
                            models.ForeignKey(
                                null=True,
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="lines",
                                to="cash.bankentry",
                            ),
                        ),
                    ],
                    options={
                        "db_table": "gateway_bankline",
                    },
                ),
                migrations.CreateModel(
                    name="BreakRemark",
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
                        ("resolves", models.BooleanField()),
                        (
                            "request",
                            models.OneToOneField(
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="+",
                                to="depository.request",
                            ),
                        ),
                    ],
                    options={
                        "db_table": "gateway_breakremark",
                    },
                ),
                migrations.AddField(
                    model_name="paymentorder",
                    name="withdrawal",
                    field=models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="payment_order",
                        to="depository.request",
                    ),
                ),
                migrations.AddIndex(
                    model_name="reconciliation",
                    index=models.Index(fields=["asset", "day"], name="comparisons_of_an_asset"),
                ),
                migrations.AddField(
                    model_name="breakremark",
                    name="reconciliation",
                    field=models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="remarks",
                        to="cash.reconciliation",
                    ),
                ),
                migrations.AddField(
                    model_name="withdrawal",
                    name="participant",
                    field=models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.participant",
                    ),
                ),
                migrations.AddConstraint(
                    model_name="bankaccount",
                    constraint=models.UniqueConstraint(
                        fields=("participant", "currency"), name="one_bank_account"
                    ),
                ),
                migrations.AddIndex(
                    model_name="bankline",
                    index=models.Index(fields=["amount_minor", "day"], name="bank_lines_alike"),
                ),
                migrations.AddIndex(
                    model_name="bankline",
                    index=models.Index(fields=["day"], name="bank_lines_by_day"),
                ),
                migrations.AddConstraint(
                    model_name="bankline",
                    constraint=models.UniqueConstraint(
                        fields=("digest", "place"), name="one_bank_line"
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
            ]
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="nomineeaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="e02798093bf63dc95902699d43430315b7a24701",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_3e86a",
                    table="gateway_nomineeaccount",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="nomineeaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="4ee1b809730f53b10c2160d548fd8df4eeef0324",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_953c0",
                    table="gateway_nomineeaccount",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="nomineeaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'gateway_nomineeaccount', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="053e9ede3273009a533a92ceb54e865e06c867e6",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_bc04c",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="gateway_nomineeaccount",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="nomineeaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'gateway_nomineeaccount', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM removed) AS was\n            FULL JOIN (SELECT (currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="4c6a5fe7359cffde5a5a3cd5812256026792ef33",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_9ba4e",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="gateway_nomineeaccount",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="reconciliation",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="508a711ef01c3f78b96105a76e03d8384c449d97",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_89a16",
                    table="gateway_reconciliation",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="3351409cd429804463c100bc586f7b17d2367978",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_eb759",
                    table="depository_bankaccount",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_bankaccount', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (participant_id || ' ' || currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="8d1985fbf84a813f9bff3863892f6eadeddf409e",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_49338",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_bankaccount",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_bankaccount', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (participant_id || ' ' || currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM removed) AS was\n            FULL JOIN (SELECT (participant_id || ' ' || currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="59237c0ecd9604e9ea202fd07aa276505729a3b5",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_f95e5",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_bankaccount",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="cd82828d1553f12e97a8e0293d2e222419b3ce99",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_fd20a",
                    table="depository_bankaccount",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankentry",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="8b8dc650056b44536a82f6c0370d86dbf482fc73",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_5a950",
                    table="gateway_bankentry",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankentry",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="43c706cdc3a65bd86fd65065a9de88062d561090",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_32efd",
                    table="gateway_bankentry",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankline",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="a814766dcb1513640ad8928a485a9e0f77d872b1",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_c9f93",
                    table="gateway_bankline",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankline",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="0960a1214f18854f2543834498fca3643fc66f1e",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_ddd6c",
                    table="gateway_bankline",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="paymentorder",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="1fbbac9b47f53ecdb8d805eb1faa3c06a365d416",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_a56eb",
                    table="gateway_paymentorder",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="paymentorder",
            trigger=pgtrigger.compiler.Trigger(
                name="frozen",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN (OLD.withdrawal_id IS DISTINCT FROM NEW.withdrawal_id OR OLD.xml IS DISTINCT FROM NEW.xml)",
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="832deb5c8919a8149b90a5ba0e9a4c4d13379925",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_d9c05",
                    table="gateway_paymentorder",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="breakremark",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="72342684db53b208507bd71579efaa6182ddb3ab",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_4a238",
                    table="gateway_breakremark",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="breakremark",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="babe1fba3802de6959861c30f3d6ec7848db11d4",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_c35fd",
                    table="gateway_breakremark",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="withdrawal",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="a4709dcd7715b80a86e106fa6c5cd08398a879f8",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_08547",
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
                    hash="05434a5062b59fb7d1028655fe64f1b8aefea00f",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_65d45",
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
                    hash="baf959359067e4bf697485100eecf3616fc2a193",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_9fddb",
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
                    hash="cb6c08a7d31fbd9385afccb96fe0ddd1b0340f0a",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_cd0dc",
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
                    hash="d096be72e2ed554093541e6f3af4f50bae7eadeb",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_57187",
                    table="depository_withdrawal",
                    when="BEFORE",
                ),
            ),
        ),
    ]
