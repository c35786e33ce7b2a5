from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("ledger", "0007_origins"),
    ]

    operations = [
        migrations.CreateModel(
            name="Reservation",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("file", models.BigIntegerField(db_index=True)),
                ("line", models.IntegerField()),
                ("holder", models.CharField(db_collation="C", max_length=35)),
                ("asset", models.CharField(blank=True, db_collation="C", max_length=12)),
                ("size", models.BigIntegerField()),
            ],
            options={
                "indexes": [models.Index(fields=["asset", "holder"], name="reserved")],
            },
        ),
    ]
