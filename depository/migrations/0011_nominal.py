from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0010_more_seals"),
    ]

    operations = [
        migrations.AddField(
            model_name="product",
            name="nominal",
            field=models.DecimalField(decimal_places=6, max_digits=20, null=True),
        ),
    ]
