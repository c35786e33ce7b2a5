from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("ledger", "0006_storage"),
    ]

    operations = [
        migrations.AddField(
            model_name="entry",
            name="actor",
            field=models.CharField(db_default="", default="", max_length=200),
        ),
        migrations.AddField(
            model_name="entry",
            name="upload",
            field=models.BigIntegerField(null=True),
        ),
    ]
