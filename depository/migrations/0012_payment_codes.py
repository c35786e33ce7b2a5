from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0011_nominal"),
    ]

    operations = [
        migrations.AddField(
            model_name="bankaccount",
            name="bin",
            field=models.CharField(blank=True, db_default="", default="", max_length=12),
        ),
        migrations.AddField(
            model_name="bankaccount",
            name="kbe",
            field=models.CharField(blank=True, db_default="", default="", max_length=2),
        ),
        migrations.AddField(
            model_name="bankaccount",
            name="purpose_code",
            field=models.CharField(blank=True, db_default="", default="", max_length=3),
        ),
    ]
