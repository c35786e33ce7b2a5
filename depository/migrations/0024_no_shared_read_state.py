from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0023_secrets_and_read_marks"),
    ]

    operations = [
        migrations.RemoveField(
            model_name="notice",
            name="read_at",
        ),
    ]
