import hashlib
from base64 import b64encode
from typing import Any

import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

# What a party had read, each of its users has read: all before its first unread notice, and the rest.
CARRY_READING_OVER = """
    WITH parties AS (
        SELECT party, coalesce(min(id) FILTER (WHERE read_at IS NULL) - 1, max(id)) AS read_up_to
        FROM depository_notice GROUP BY party
    ), marks AS (
        SELECT party, read_up_to AS notice, true AS with_earlier FROM parties
        UNION ALL
        SELECT party, id, false FROM depository_notice JOIN parties USING (party)
        WHERE read_at IS NOT NULL AND id > read_up_to
    )
    INSERT INTO depository_readmark (user_id, notice, with_earlier)
    SELECT reader.id, notice, with_earlier
    FROM depository_user AS reader JOIN marks ON party = coalesce(reader.participant_id, 'CSD')
"""


def hash_recovery_codes(apps: Any, _schema_editor: object) -> None:
    for row in apps.get_model("otp_static", "StaticToken").objects.select_related("device"):
        salt = f"qoima.recovery.{row.device.user_id}".encode()
        digest = hashlib.scrypt(row.token.encode(), salt=salt, n=2**12, r=8, p=1, dklen=12)
        row.token = b64encode(digest).decode()
        row.save()


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0022_coupons"),
        ("otp_static", "0003_add_timestamps"),
        ("otp_totp", "0003_add_timestamps"),
        ("sessions", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="AuthenticatorApp",
            fields=[],
            options={
                "proxy": True,
                "indexes": [],
                "constraints": [],
            },
            bases=("otp_totp.totpdevice",),
        ),
        migrations.CreateModel(
            name="ReadMark",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("notice", models.BigIntegerField()),
                ("with_earlier", models.BooleanField(default=False)),
                (
                    "user",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(
                        fields=("user", "with_earlier", "notice"), name="one_mark_each"
                    )
                ],
            },
        ),
        migrations.RunSQL(CARRY_READING_OVER, migrations.RunSQL.noop),
        migrations.RunSQL("DELETE FROM django_session", migrations.RunSQL.noop),
        migrations.RunPython(hash_recovery_codes, migrations.RunPython.noop),
    ]
