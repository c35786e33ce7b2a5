import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0012_payment_codes"),
        ("fails", "0005_carry_over_advances"),
        ("settlement", "0007_earmarks"),
    ]

    operations = [
        migrations.CreateModel(
            name="Fill",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("brokerage_minor", models.BigIntegerField()),
            ],
        ),
        migrations.RemoveIndex(
            model_name="advance",
            name="running_advances",
        ),
        migrations.AddField(
            model_name="fail",
            name="cancelled_by",
            field=models.CharField(
                blank=True, db_collation="C", db_default="", default="", max_length=35
            ),
        ),
        migrations.AddField(
            model_name="marketorder",
            name="earmark",
            field=models.OneToOneField(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="settlement.earmark",
            ),
        ),
        migrations.AddField(
            model_name="marketorder",
            name="held_minor",
            field=models.BigIntegerField(default=0),
        ),
        migrations.AddField(
            model_name="marketorder",
            name="is_open",
            field=models.BooleanField(default=True),
        ),
        migrations.AddField(
            model_name="marketorder",
            name="returned_minor",
            field=models.BigIntegerField(default=0),
        ),
        migrations.AddField(
            model_name="marketorder",
            name="to_buy",
            field=models.BigIntegerField(default=0),
        ),
        migrations.AddIndex(
            model_name="advance",
            index=models.Index(
                condition=models.Q(("status", "advanced")),
                fields=["participant", "currency"],
                name="unrepaid_advances",
            ),
        ),
        migrations.AddIndex(
            model_name="marketorder",
            index=models.Index(
                condition=models.Q(("is_open", True)), fields=["id"], name="open_orders"
            ),
        ),
        migrations.AddField(
            model_name="fill",
            name="order",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="fills",
                to="fails.marketorder",
            ),
        ),
        migrations.AddField(
            model_name="fill",
            name="trade",
            field=models.OneToOneField(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="settlement.obligation",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="fill",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="b91c8ed6564fd1ea3819b1b9015bdb2e0537ba13",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_2ff65",
                    table="fails_fill",
                    when="BEFORE",
                ),
            ),
        ),
    ]
