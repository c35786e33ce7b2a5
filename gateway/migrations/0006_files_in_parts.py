from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("gateway", "0005_previewed_rows"),
    ]

    operations = [
        migrations.AddField(
            model_name="upload",
            name="is_previewed",
            field=models.BooleanField(db_default=True, default=True),
        ),
        migrations.AddField(
            model_name="upload",
            name="taken_to_line",
            field=models.IntegerField(null=True),
        ),
        migrations.AddField(
            model_name="upload",
            name="totals",
            field=models.JSONField(null=True),
        ),
    ]
