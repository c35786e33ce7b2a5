from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("operations", "0006_turns_and_breaks"),
    ]

    operations = [
        migrations.CreateModel(
            name="LostReceipts",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("day", models.DateField()),
                ("party", models.CharField(db_collation="C", db_index=True, max_length=35)),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("amount_minor", models.DecimalField(decimal_places=0, max_digits=30)),
                ("in_main_cycle_minor", models.DecimalField(decimal_places=0, max_digits=30)),
            ],
        ),
    ]
