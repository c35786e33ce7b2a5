import django.db.models.deletion
import django.db.models.expressions
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0006_pledges_withdrawals_distributions"),
        ("fails", "0003_debts"),
    ]

    operations = [
        migrations.CreateModel(
            name="Advance",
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
                ("advanced_on", models.DateField(null=True)),
                ("due_date", models.DateField(null=True)),
                ("advanced_minor", models.BigIntegerField(default=0)),
                ("outstanding_minor", models.BigIntegerField(default=0)),
                ("own_share_minor", models.BigIntegerField(default=0)),
                (
                    "charge",
                    models.OneToOneField(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.charge",
                    ),
                ),
                (
                    "event",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="fails.event",
                    ),
                ),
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
            options={
                "indexes": [
                    models.Index(
                        condition=models.Q(("charge", None), ("status", "advanced")),
                        fields=["participant", "currency"],
                        name="running_advances",
                    )
                ],
                "constraints": [
                    models.CheckConstraint(
                        condition=models.Q(
                            (
                                "amount_minor__gte",
                                django.db.models.expressions.CombinedExpression(
                                    models.F("advanced_minor"), "+", models.F("own_share_minor")
                                ),
                            ),
                            ("outstanding_minor__lte", models.F("advanced_minor")),
                            ("own_share_minor__gte", 0),
                        ),
                        name="advance_adds_up",
                    ),
                    models.CheckConstraint(
                        condition=models.Q(
                            models.Q(
                                ("due_date__isnull", False),
                                ("event__isnull", False),
                                ("outstanding_minor__gt", 0),
                                ("status", "advanced"),
                            ),
                            models.Q(
                                models.Q(("status", "advanced"), _negated=True),
                                ("outstanding_minor", 0),
                            ),
                            _connector="OR",
                        ),
                        name="advance_is_owed_until_repaid",
                    ),
                ],
            },
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="advance",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="bcb8ba65f4a2808e893956b16129349a6621d000",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_3c6d1",
                    table="fails_advance",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="advance",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'fails_advance', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'participant_id', participant_id, 'currency', currency, 'amount_minor', amount_minor, 'advanced_minor', advanced_minor, 'outstanding_minor', outstanding_minor, 'own_share_minor', own_share_minor, 'charge_id', charge_id) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="8b7f86d85f539320844c15a5f5366e2ef8458e02",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_7adbf",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="fails_advance",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="advance",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'fails_advance', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'participant_id', participant_id, 'currency', currency, 'amount_minor', amount_minor, 'advanced_minor', advanced_minor, 'outstanding_minor', outstanding_minor, 'own_share_minor', own_share_minor, 'charge_id', charge_id) AS state FROM removed) AS was\n            FULL JOIN (SELECT (request_id)::text COLLATE \"C\" AS key, jsonb_build_object('status', status, 'participant_id', participant_id, 'currency', currency, 'amount_minor', amount_minor, 'advanced_minor', advanced_minor, 'outstanding_minor', outstanding_minor, 'own_share_minor', own_share_minor, 'charge_id', charge_id) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="56db95637fa0ce4d1efb12f009557383b8445d20",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_2feac",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="fails_advance",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="advance",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="ca60c405ca85bab2ecf3d45a6b96ca2f5b1ae4fb",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_7217c",
                    table="fails_advance",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="advance",
            trigger=pgtrigger.compiler.Trigger(
                name="frozen",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN (OLD.participant_id IS DISTINCT FROM NEW.participant_id OR OLD.currency IS DISTINCT FROM NEW.currency OR OLD.amount_minor IS DISTINCT FROM NEW.amount_minor)",
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="8c39393b0cbe1233db98997efbacc918d9db5273",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_28609",
                    table="fails_advance",
                    when="BEFORE",
                ),
            ),
        ),
    ]
