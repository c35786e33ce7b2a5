import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0007_carry_over_pledges_withdrawals_distributions"),
    ]

    operations = [
        migrations.CreateModel(
            name="SecuritiesLoan",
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
                ("is_between_two", models.BooleanField()),
                ("agreed", models.BooleanField(null=True)),
                ("due_date", models.DateField()),
                ("since", models.DateTimeField()),
                ("outstanding", models.BigIntegerField(null=True)),
                (
                    "from_account",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.account",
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
                (
                    "to_account",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.account",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="TransferOrder",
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
                ("is_between_two", models.BooleanField()),
                ("agreed", models.BooleanField(null=True)),
                ("due_date", models.DateField()),
                ("since", models.DateTimeField()),
                (
                    "from_account",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.account",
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
                (
                    "returns",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="return_orders",
                        to="depository.securitiesloan",
                    ),
                ),
                (
                    "to_account",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.account",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Wait",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("line", models.CharField(max_length=20)),
                ("item", models.BigIntegerField()),
                ("holder", models.CharField(db_collation="C", max_length=35)),
                ("asset", models.CharField(db_collation="C", max_length=12)),
                ("size", models.BigIntegerField()),
                ("rank", models.SmallIntegerField()),
                ("since", models.DateTimeField()),
            ],
            options={
                "indexes": [models.Index(fields=["holder", "asset"], name="waiting_for")],
                "constraints": [
                    models.UniqueConstraint(fields=("line", "item"), name="waits_once")
                ],
            },
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="wait",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="589d3ec1a29584b47effd06ff9d476e1f6fcf348",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_7093e",
                    table="depository_wait",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddIndex(
            model_name="securitiesloan",
            index=models.Index(
                condition=models.Q(("status__in", ("pending", "approved"))),
                fields=["due_date"],
                name="securitiesloan_due",
            ),
        ),
        migrations.AddConstraint(
            model_name="securitiesloan",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("quantity__gt", 0),
                    models.Q(("from_account", models.F("to_account")), _negated=True),
                ),
                name="securitiesloan_moves_something",
            ),
        ),
        migrations.AddConstraint(
            model_name="securitiesloan",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("outstanding__gte", 0), ("outstanding__lte", models.F("quantity"))
                ),
                name="no_more_returned_than_lent",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="securitiesloan",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="860d9e8a3a306ee538de773accc642e0b9eb6226",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_bdd54",
                    table="depository_securitiesloan",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="securitiesloan",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="0386dd7d5d73da0611bad1b8ef2408e9e3fc0e30",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_d472d",
                    table="depository_securitiesloan",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddIndex(
            model_name="transferorder",
            index=models.Index(
                condition=models.Q(("status__in", ("pending", "approved"))),
                fields=["due_date"],
                name="transferorder_due",
            ),
        ),
        migrations.AddConstraint(
            model_name="transferorder",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("quantity__gt", 0),
                    models.Q(("from_account", models.F("to_account")), _negated=True),
                ),
                name="transferorder_moves_something",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="transferorder",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="f607198e3121ed9596c350ec286ed115312f5b6a",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_52bce",
                    table="depository_transferorder",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="transferorder",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="922c9181358d73ae390b230902c19060c0627714",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_e60c2",
                    table="depository_transferorder",
                    when="BEFORE",
                ),
            ),
        ),
    ]
