import django.contrib.postgres.fields
import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("depository", "0001_initial"),
        ("settlement", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="DailyGuarantee",
            fields=[
                ("day", models.DateField(primary_key=True, serialize=False)),
                ("available_minor", models.BigIntegerField()),
            ],
        ),
        migrations.CreateModel(
            name="Event",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("participant", models.CharField(db_collation="C", max_length=35)),
                ("day", models.DateField()),
                ("facilitation", models.CharField(blank=True, db_collation="C", max_length=200)),
                ("rates", models.JSONField()),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(
                        fields=("participant", "day", "facilitation"), name="one_event"
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="Fail",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("side", models.CharField(max_length=10)),
                ("participant", models.CharField(db_collation="C", db_index=True, max_length=35)),
                ("cause", models.CharField(max_length=20)),
                ("status", models.CharField(db_index=True, default="open", max_length=20)),
                (
                    "waits_on",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.BigIntegerField(), default=list, size=None
                    ),
                ),
                ("withdrawn_at", models.DateTimeField(db_index=True, null=True)),
                ("undecided_since", models.DateField(null=True)),
                ("fair_price", models.DecimalField(decimal_places=16, max_digits=40, null=True)),
                ("compensation_minor", models.BigIntegerField(default=0)),
                ("paid_out_minor", models.BigIntegerField(default=0)),
                (
                    "charge",
                    models.OneToOneField(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="fail",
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
                    "obligation",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="fails",
                        to="settlement.obligation",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="FundMovement",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("at", models.DateTimeField()),
                ("reason", models.CharField(max_length=40)),
                ("reference", models.CharField(db_collation="C", max_length=200)),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("amount_minor", models.BigIntegerField()),
                (
                    "event",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="movements",
                        to="fails.event",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="MarketOrder",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("placed_on", models.DateField()),
                ("advance_minor", models.BigIntegerField()),
                ("flagged", models.BooleanField(default=False)),
                (
                    "account",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.account",
                    ),
                ),
                (
                    "event",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="fails.event",
                    ),
                ),
                (
                    "fail",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="order",
                        to="fails.fail",
                    ),
                ),
                (
                    "replacement",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="settlement.obligation",
                    ),
                ),
                (
                    "trade",
                    models.OneToOneField(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="settlement.obligation",
                    ),
                ),
            ],
        ),
        migrations.AddConstraint(
            model_name="fail",
            constraint=models.UniqueConstraint(fields=("obligation", "side"), name="one_judgement"),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="fundmovement",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="165426113fe1731cb0f7dadaeff4133d25289159",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_78047",
                    table="fails_fundmovement",
                    when="BEFORE",
                ),
            ),
        ),
    ]
