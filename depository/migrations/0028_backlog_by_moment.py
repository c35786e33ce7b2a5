from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0027_readmission"),
    ]

    operations = [
        migrations.RemoveIndex(
            model_name="woken",
            name="woken_at",
        ),
        migrations.RemoveIndex(
            model_name="woken",
            name="woken_by_party",
        ),
        migrations.AlterField(
            model_name="woken",
            name="woken_at",
            field=models.DateTimeField(),
        ),
        migrations.AddIndex(
            model_name="woken",
            index=models.Index(
                fields=["party", "woken_at", "rank", "since", "line", "item"], name="woken_by_party"
            ),
        ),
        migrations.AddIndex(
            model_name="woken",
            index=models.Index(
                fields=["holder", "asset", "woken_at", "rank", "since", "line", "item"],
                name="woken_at",
            ),
        ),
    ]
