from django.db import migrations

ARRAYS = ("holders", "assets", "changes")


class Migration(migrations.Migration):
    dependencies = [("ledger", "0005_partitions")]

    operations = [
        # These rows last for seconds, so compressing them is time lost.
        migrations.RunSQL(
            "ALTER TABLE ledger_netahead "
            + ", ".join(f"ALTER {column} SET STORAGE EXTERNAL" for column in ARRAYS)
        ),
        # With room on its page, a balance moves without a new entry in each index.
        migrations.RunSQL("ALTER TABLE ledger_position SET (fillfactor = 50)"),
    ]
