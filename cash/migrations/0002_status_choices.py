from django.db import migrations, models

import depository.models.statuses


class Migration(migrations.Migration):
    dependencies = [
        ("cash", "0001_move_models"),
    ]

    operations = [
        migrations.AlterField(
            model_name="withdrawal",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
    ]
