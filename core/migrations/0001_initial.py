import datetime

import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="AuditRecord",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("at", models.DateTimeField()),
                ("actor", models.CharField(max_length=200)),
                ("party", models.CharField(db_collation="C", max_length=35)),
                ("operation", models.CharField(max_length=100)),
                (
                    "subject",
                    models.CharField(blank=True, db_collation="C", db_index=True, max_length=200),
                ),
                ("detail", models.JSONField(null=True)),
                ("refusal", models.CharField(blank=True, max_length=20)),
            ],
        ),
        migrations.CreateModel(
            name="DeclaredDay",
            fields=[
                ("day", models.DateField(primary_key=True, serialize=False)),
                ("kind", models.CharField(max_length=10)),
            ],
        ),
        migrations.CreateModel(
            name="MovedTime",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("day", models.DateField()),
                ("name", models.CharField(max_length=30)),
                ("time", models.TimeField()),
            ],
        ),
        migrations.CreateModel(
            name="ParameterValue",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=50)),
                ("value", models.CharField(max_length=200)),
                ("effective_from", models.DateField()),
            ],
        ),
        migrations.CreateModel(
            name="Site",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("is_demo", models.BooleanField()),
                ("clock_offset", models.DurationField(default=datetime.timedelta)),
            ],
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="auditrecord",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="1f3fe46f62d52ef967f359d642e68a4ac220b9f8",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_21eac",
                    table="core_auditrecord",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddConstraint(
            model_name="movedtime",
            constraint=models.UniqueConstraint(fields=("day", "name"), name="one_moved_time"),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="parametervalue",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="59af3285cbbedb6aee667b9e1f88f4db388db8a6",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_d23d9",
                    table="core_parametervalue",
                    when="BEFORE",
                ),
            ),
        ),
    ]
