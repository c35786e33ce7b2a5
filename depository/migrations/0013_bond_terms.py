from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0012_payment_codes"),
    ]

    operations = [
        migrations.AddField(
            model_name="product",
            name="coupon_percent",
            field=models.DecimalField(decimal_places=6, max_digits=12, null=True),
        ),
        migrations.AddField(
            model_name="product",
            name="coupons_a_year",
            field=models.SmallIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="product",
            name="day_count",
            field=models.CharField(blank=True, db_default="", default="", max_length=10),
        ),
        migrations.AddField(
            model_name="product",
            name="issue_date",
            field=models.DateField(null=True),
        ),
    ]
