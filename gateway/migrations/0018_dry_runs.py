from typing import Any

from django.db import migrations, models


def words(text: str) -> dict[str, Any]:
    return {"template": text, "values": {}}


def carry_previews_over(apps: Any, schema_editor: Any) -> None:
    """The old digests cannot be compared with the new ones.

    A file that nobody has signed is previewed again. A signed one is held to its own rows.
    """
    uploads = apps.get_model("gateway", "Upload").objects
    apps.get_model("gateway", "PreviewedRow").objects.update(digest=None)
    uploads.filter(status="checked").update(status="checking", attempts=0)
    for number, totals in uploads.exclude(totals=None).values_list("pk", "totals"):
        rows = [[asset, [size, ""] if len(asset) == 3 else size] for asset, size in totals.items()]
        table = [[words("Totals"), ""], [words("Asset"), words("Total")], *sorted(rows)]
        uploads.filter(pk=number).update(totals=[table] if rows else [])


class Migration(migrations.Migration):
    dependencies = [("gateway", "0017_own_inboxes")]

    operations = [
        migrations.RemoveField(model_name="upload", name="moves"),
        migrations.AddField(model_name="upload", name="changes", field=models.JSONField(null=True)),
        migrations.AddField(
            model_name="upload",
            name="ends_access",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.RenameField(model_name="previewedrow", old_name="outlook", new_name="digest"),
        migrations.AlterField(
            model_name="previewedrow",
            name="digest",
            field=models.CharField(max_length=64, null=True),
        ),
        migrations.AddField(
            model_name="previewedrow", name="needs", field=models.JSONField(null=True)
        ),
        migrations.RunPython(carry_previews_over),
    ]
