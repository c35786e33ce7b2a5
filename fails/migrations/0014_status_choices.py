from django.db import migrations, models

import depository.models.statuses


class Migration(migrations.Migration):
    dependencies = [
        ("fails", "0013_move_models"),
    ]

    operations = [
        migrations.AlterField(
            model_name="advance",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="fail",
            name="status",
            field=models.CharField(
                choices=[
                    ("open", "Open"),
                    ("rectified", "Rectified"),
                    ("escalated", "Escalated"),
                    ("bought_in", "Bought In"),
                    ("closed_out", "Closed Out"),
                    ("compensated", "Compensated"),
                    ("cancelled", "Cancelled"),
                ],
                db_index=True,
                default="open",
                max_length=20,
            ),
        ),
    ]
