from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0026_turns_and_breaks"),
    ]

    operations = [
        migrations.AddField(
            model_name="user",
            name="awaits_readmission",
            field=models.BooleanField(db_default=False, default=False),
        ),
    ]
