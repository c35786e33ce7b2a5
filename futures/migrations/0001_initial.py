import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("depository", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Arrears",
            fields=[
                (
                    "participant",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="depository.participant",
                    ),
                ),
                ("owes_minor", models.BigIntegerField()),
            ],
            options={
                "verbose_name_plural": "arrears",
            },
        ),
        migrations.CreateModel(
            name="Contract",
            fields=[
                (
                    "code",
                    models.CharField(
                        db_collation="C", max_length=4, primary_key=True, serialize=False
                    ),
                ),
                ("underlying", models.CharField(max_length=200)),
                ("lot", models.BigIntegerField()),
                ("tick", models.DecimalField(decimal_places=6, max_digits=20)),
                ("tick_value", models.DecimalField(decimal_places=6, max_digits=20)),
                ("has_monthly_series", models.BooleanField()),
            ],
        ),
        migrations.CreateModel(
            name="Series",
            fields=[
                (
                    "code",
                    models.CharField(
                        db_collation="C", max_length=35, primary_key=True, serialize=False
                    ),
                ),
                ("year", models.SmallIntegerField()),
                ("month", models.SmallIntegerField()),
                ("first_day", models.DateField()),
                ("last_day", models.DateField()),
                ("execution_day", models.DateField()),
                ("moved_by_board", models.BooleanField(default=False)),
                ("cleared_on", models.DateField(null=True)),
                ("cleared_price", models.DecimalField(decimal_places=6, max_digits=20, null=True)),
                ("expired", models.BooleanField(default=False)),
                (
                    "contract",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="series",
                        to="futures.contract",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "series",
            },
        ),
        migrations.CreateModel(
            name="Margin",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("day", models.DateField()),
                ("position", models.BigIntegerField()),
                ("price", models.DecimalField(decimal_places=6, max_digits=20)),
                ("amount_minor", models.BigIntegerField()),
                ("working", models.JSONField()),
                (
                    "participant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.participant",
                    ),
                ),
                (
                    "series",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="margins",
                        to="futures.series",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="SettlementPrice",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("day", models.DateField()),
                ("price", models.DecimalField(decimal_places=6, max_digits=20)),
                ("by_board", models.BooleanField(default=False)),
                (
                    "series",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="prices",
                        to="futures.series",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Trade",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("reference", models.CharField(db_collation="C", max_length=200, unique=True)),
                ("at", models.DateTimeField()),
                ("quantity", models.BigIntegerField()),
                ("price", models.DecimalField(decimal_places=6, max_digits=20)),
                ("cleared_on", models.DateField(null=True)),
                (
                    "buyer",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.participant",
                    ),
                ),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.participant",
                    ),
                ),
                (
                    "series",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="trades",
                        to="futures.series",
                    ),
                ),
            ],
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="margin",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="121af73bc2fbf436d86dac456bbb72dab2fb44f1",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_3342e",
                    table="futures_margin",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="settlementprice",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="e13a72213c299f90c4cbae13a193e20312dca932",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_2e31e",
                    table="futures_settlementprice",
                    when="BEFORE",
                ),
            ),
        ),
    ]
