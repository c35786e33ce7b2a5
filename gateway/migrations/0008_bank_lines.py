import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("gateway", "0007_more_seals"),
    ]

    operations = [
        migrations.AddField(
            model_name="bankentry",
            name="is_doubtful",
            field=models.BooleanField(default=False),
        ),
        migrations.AddField(
            model_name="bankentry",
            name="is_void",
            field=models.BooleanField(default=False),
        ),
        migrations.CreateModel(
            name="BankLine",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("format", models.CharField(max_length=10)),
                ("account", models.CharField(max_length=100)),
                ("digest", models.CharField(max_length=64)),
                ("place", models.IntegerField()),
                ("page", models.CharField(blank=True, max_length=20)),
                ("names", models.JSONField(default=list)),
                ("opening", models.CharField(blank=True, max_length=40)),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("amount_minor", models.BigIntegerField()),
                ("day", models.DateField()),
                ("is_booking_day", models.BooleanField()),
                ("first_day", models.DateField()),
                ("last_day", models.DateField()),
                ("is_reversal", models.BooleanField()),
                ("bank_reference", models.CharField(blank=True, max_length=100)),
                ("end_to_end", models.CharField(blank=True, max_length=100)),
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
                        to="gateway.bankentry",
                    ),
                ),
            ],
            options={
                "indexes": [models.Index(fields=["amount_minor", "day"], name="bank_lines_alike")],
                "constraints": [
                    models.UniqueConstraint(fields=("digest", "place"), name="one_bank_line")
                ],
            },
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankline",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="faf3090d5165070f308212c15179de091abd4dd2",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_82b42",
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
                    hash="8c5d521cf1c7a7cfc4bd59baefbcefa772d41e3f",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_1a783",
                    table="gateway_bankline",
                    when="BEFORE",
                ),
            ),
        ),
    ]
