from django.db import migrations, models

import depository.models.statuses


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0036_ticker"),
    ]

    operations = [
        migrations.AlterField(
            model_name="notice",
            name="status",
            field=models.CharField(
                blank=True, choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="participant",
            name="status",
            field=models.CharField(
                choices=[
                    ("active", "Active"),
                    ("suspended", "Suspended"),
                    ("terminated", "Terminated"),
                ],
                default="active",
                max_length=20,
            ),
        ),
        migrations.AlterField(
            model_name="pendingapproval",
            name="request_status",
            field=models.CharField(
                blank=True, choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="pledge",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="request",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="securitiesloan",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
        migrations.AlterField(
            model_name="transferorder",
            name="status",
            field=models.CharField(
                choices=depository.models.statuses.request_statuses, max_length=20
            ),
        ),
    ]
