import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0008_deliveries_and_waits"),
        ("settlement", "0003_debts"),
    ]

    operations = [
        migrations.CreateModel(
            name="SettlementInstruction",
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
                ("delivers", models.BooleanField()),
                ("quantity", models.BigIntegerField()),
                ("amount_minor", models.BigIntegerField()),
                ("settlement_date", models.DateField()),
                ("on_hold", models.BooleanField()),
                ("asks_to_cancel", models.BooleanField(null=True)),
                (
                    "account",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.account",
                    ),
                ),
                (
                    "counterparty",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.participant",
                    ),
                ),
                (
                    "match",
                    models.ForeignKey(
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.request",
                    ),
                ),
                (
                    "obligation",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="instructions",
                        to="settlement.obligation",
                    ),
                ),
                (
                    "owner",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.participant",
                    ),
                ),
                (
                    "product",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.product",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="GiveUpOffer",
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
                ("side", models.CharField(max_length=10)),
                ("quantity", models.BigIntegerField()),
                (
                    "obligation",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="settlement.obligation",
                    ),
                ),
            ],
            options={
                "indexes": [
                    models.Index(
                        condition=models.Q(("status", "pending")),
                        fields=["obligation"],
                        name="offers_on",
                    )
                ],
                "constraints": [
                    models.CheckConstraint(
                        condition=models.Q(("quantity__gt", 0), ("side__in", ("seller", "buyer"))),
                        name="gives_up_something",
                    )
                ],
            },
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="giveupoffer",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="aa2afab36f4d496d8a736267e97b73fcc1ebdb48",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_3853b",
                    table="settlement_giveupoffer",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="giveupoffer",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="dba2e7bf36fdbfce1dc8b39d4e7ddef1c1272292",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_f22fc",
                    table="settlement_giveupoffer",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddIndex(
            model_name="settlementinstruction",
            index=models.Index(
                condition=models.Q(("status", "unmatched")),
                fields=["owner", "counterparty", "delivers", "product", "quantity"],
                name="unmatched_instructions",
            ),
        ),
        migrations.AddConstraint(
            model_name="settlementinstruction",
            constraint=models.CheckConstraint(
                condition=models.Q(("amount_minor__gte", 0), ("quantity__gt", 0)),
                name="instructs_something",
            ),
        ),
        migrations.AddConstraint(
            model_name="settlementinstruction",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("match", None), ("obligation", None)),
                    models.Q(("match__isnull", False), ("obligation__isnull", False)),
                    _connector="OR",
                ),
                name="matched_into_an_obligation",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="settlementinstruction",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="a138ee560e60e3d30e08074a39030b9762249ebf",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_a4b64",
                    table="settlement_settlementinstruction",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="settlementinstruction",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="c77767bd8a993a5d0e572918706529fe356ca4fc",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_faff0",
                    table="settlement_settlementinstruction",
                    when="BEFORE",
                ),
            ),
        ),
    ]
