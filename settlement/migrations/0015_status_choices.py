from django.db import migrations, models

import depository.models.statuses


class Migration(migrations.Migration):
    dependencies = [
        ("settlement", "0014_agency_debts"),
    ]

    operations = [
        migrations.AlterField(
            model_name="giveupoffer",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="obligation",
            name="status",
            field=models.CharField(
                choices=[
                    ("pending", "Pending"),
                    ("settled", "Settled"),
                    ("escalated", "Escalated"),
                    ("cancelled", "Cancelled"),
                ],
                db_default="pending",
                default="pending",
                max_length=10,
            ),
        ),
        migrations.AlterField(
            model_name="settlementinstruction",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="total",
            name="status",
            field=models.CharField(
                choices=[
                    ("pending", "Pending"),
                    ("settled", "Settled"),
                    ("escalated", "Escalated"),
                    ("cancelled", "Cancelled"),
                ],
                max_length=10,
            ),
        ),
    ]
