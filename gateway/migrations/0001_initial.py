import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("depository", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="NomineeAccount",
            fields=[
                (
                    "currency",
                    models.CharField(
                        db_collation="C", max_length=3, primary_key=True, serialize=False
                    ),
                ),
                ("iban", models.CharField(max_length=34)),
                ("bic", models.CharField(max_length=11)),
            ],
        ),
        migrations.CreateModel(
            name="Reconciliation",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("day", models.DateField(db_index=True)),
                ("asset", models.CharField(db_collation="C", max_length=12)),
                ("theirs", models.BigIntegerField()),
                ("ours", models.BigIntegerField()),
            ],
        ),
        migrations.CreateModel(
            name="SftpKey",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200)),
                ("fingerprint", models.CharField(max_length=100, unique=True)),
            ],
        ),
        migrations.CreateModel(
            name="Upload",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("kind", models.CharField(max_length=40)),
                ("name", models.CharField(max_length=200)),
                ("file", models.FileField(max_length=200, upload_to="uploads/%Y-%m")),
                ("channel", models.CharField(max_length=10)),
                ("party", models.CharField(db_collation="C", max_length=35)),
                ("role", models.CharField(max_length=20)),
                ("received_at", models.DateTimeField()),
                ("status", models.CharField(db_index=True, max_length=10)),
                ("good_rows_only", models.BooleanField(default=False)),
                ("attempts", models.SmallIntegerField(default=0)),
                ("taken", models.IntegerField(default=0)),
                ("repeats", models.IntegerField(default=0)),
                ("refused", models.IntegerField(default=0)),
                ("remark", models.TextField(blank=True)),
                ("answered", models.BooleanField(default=False)),
            ],
        ),
        migrations.CreateModel(
            name="UploadFault",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("line", models.IntegerField()),
                ("column", models.TextField()),
                ("reference", models.TextField()),
                ("code", models.CharField(max_length=20)),
                ("message", models.TextField()),
            ],
        ),
        migrations.CreateModel(
            name="ApiToken",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200)),
                ("digest", models.CharField(max_length=64, unique=True)),
                ("is_exchange", models.BooleanField(default=False)),
                ("is_active", models.BooleanField()),
                ("revoked", models.BooleanField(default=False)),
                ("expires_at", models.DateTimeField()),
                (
                    "user",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="BankEntry",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("account", models.CharField(max_length=100)),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("booked_on", models.DateField(db_index=True)),
                ("amount_minor", models.BigIntegerField()),
                ("bank_reference", models.CharField(blank=True, max_length=100)),
                ("end_to_end", models.CharField(blank=True, max_length=100)),
                ("text", models.TextField(blank=True)),
                ("is_reversal", models.BooleanField(default=False)),
                ("sightings", models.JSONField(default=dict)),
                ("unexplained_minor", models.BigIntegerField()),
                ("credited", models.JSONField(default=list)),
                (
                    "request",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="bank_entries",
                        to="depository.request",
                    ),
                ),
                (
                    "reversed_by",
                    models.OneToOneField(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="gateway.bankentry",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "bank entries",
            },
        ),
        migrations.CreateModel(
            name="PaymentOrder",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("created_at", models.DateTimeField()),
                ("xml", models.TextField()),
                ("filed", models.BooleanField(default=False)),
                (
                    "withdrawal",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="payment_order",
                        to="depository.request",
                    ),
                ),
            ],
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="reconciliation",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="c82b9fff79adb7ed633697ce3525cbb2c2673353",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_ffd54",
                    table="gateway_reconciliation",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddField(
            model_name="sftpkey",
            name="user",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to=settings.AUTH_USER_MODEL,
            ),
        ),
        migrations.AddField(
            model_name="upload",
            name="user",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to=settings.AUTH_USER_MODEL,
            ),
        ),
        migrations.AddField(
            model_name="uploadfault",
            name="upload",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE,
                related_name="faults",
                to="gateway.upload",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankentry",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="d2ce9b8826ca815916ce726ec8b930f756622d97",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_5658f",
                    table="gateway_bankentry",
                    when="BEFORE",
                ),
            ),
        ),
    ]
