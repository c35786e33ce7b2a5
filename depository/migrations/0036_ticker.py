"""A security may have a ticker."""

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0035_pending_approvals"),
    ]

    operations = [
        migrations.AddField(
            model_name="product",
            name="ticker",
            field=models.CharField(blank=True, db_default="", default="", max_length=20),
        ),
    ]
