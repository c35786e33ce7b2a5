import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("settlement", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Forecast",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("made_at", models.DateTimeField()),
                ("last_record", models.BigIntegerField()),
                ("is_estimate", models.BooleanField()),
            ],
        ),
        migrations.CreateModel(
            name="Heartbeat",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("real_time", models.DateTimeField()),
                ("site_time", models.DateTimeField()),
            ],
        ),
        migrations.CreateModel(
            name="Need",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("day", models.DateField()),
                ("party", models.CharField(db_collation="C", db_index=True, max_length=35)),
                ("holder", models.CharField(db_collation="C", max_length=35)),
                ("asset", models.CharField(db_collation="C", max_length=12)),
                ("need", models.DecimalField(decimal_places=0, max_digits=30)),
                ("shortfall", models.DecimalField(decimal_places=0, max_digits=30)),
                ("blocked_minor", models.DecimalField(decimal_places=0, default=0, max_digits=40)),
            ],
            options={
                "indexes": [
                    models.Index(
                        condition=models.Q(("shortfall__gt", 0)),
                        fields=["day", "-blocked_minor"],
                        name="shortfalls",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="Risk",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("day", models.DateField()),
                ("side", models.CharField(max_length=10)),
                ("party", models.CharField(db_collation="C", max_length=35)),
                ("is_own_fault", models.BooleanField()),
                ("missing", models.DecimalField(decimal_places=0, max_digits=30)),
                (
                    "obligation",
                    models.ForeignKey(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="risks",
                        to="settlement.obligation",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Step",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("day", models.DateField()),
                ("name", models.CharField(max_length=30)),
                ("rank", models.SmallIntegerField()),
                ("due_at", models.DateTimeField()),
                ("done_at", models.DateTimeField(null=True)),
                ("late", models.BooleanField(default=False)),
                ("failure", models.TextField(blank=True)),
            ],
            options={
                "ordering": ["due_at", "rank"],
                "indexes": [
                    models.Index(
                        condition=models.Q(("done_at", None)), fields=["due_at"], name="steps_to_do"
                    )
                ],
                "constraints": [
                    models.UniqueConstraint(fields=("day", "name"), name="each_step_once")
                ],
            },
        ),
        migrations.CreateModel(
            name="Warned",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("sent_on", models.DateField()),
                ("about", models.DateField()),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(fields=("sent_on", "about"), name="warned_once")
                ],
            },
        ),
    ]
