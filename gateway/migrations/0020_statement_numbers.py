from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("gateway", "0019_upload_limits"),
    ]

    operations = [
        migrations.AddField(
            model_name="reconciliation",
            name="format",
            field=models.CharField(db_default="", default="", max_length=10),
        ),
        migrations.AddField(
            model_name="reconciliation",
            name="number",
            field=models.BigIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="reconciliation",
            name="opened_on",
            field=models.DateField(null=True),
        ),
    ]
