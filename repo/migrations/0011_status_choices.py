from django.db import migrations, models

import depository.models.statuses


class Migration(migrations.Migration):
    dependencies = [
        ("repo", "0010_orders_that_are_matching"),
    ]

    operations = [
        migrations.AlterField(
            model_name="income",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="order",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="repo",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
    ]
