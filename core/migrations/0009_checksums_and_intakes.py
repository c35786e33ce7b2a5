import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0008_dry_runs"),
    ]

    operations = [
        migrations.CreateModel(
            name="Checksum",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("source", models.CharField(max_length=63)),
                ("count", models.BigIntegerField()),
                ("total", models.DecimalField(decimal_places=0, max_digits=40)),
                ("weighted", models.DecimalField(decimal_places=0, max_digits=40)),
            ],
        ),
        migrations.CreateModel(
            name="Intake",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("source", models.CharField(max_length=63)),
                ("first", models.BigIntegerField()),
                ("last", models.BigIntegerField()),
                ("actor", models.CharField(max_length=200)),
                ("upload", models.BigIntegerField(null=True)),
            ],
            options={
                "indexes": [models.Index(fields=["source", "last"], name="intake_of_a_row")],
            },
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="intake",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="0ddee35e9b794cbddf87ff4485484cecfec09316",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_0ccc2",
                    table="core_intake",
                    when="BEFORE",
                ),
            ),
        ),
    ]
