import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0007_skipped_numbers"),
    ]

    operations = [
        pgtrigger.migrations.RemoveTrigger(
            model_name="seal",
            name="link_seals",
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="seal",
            trigger=pgtrigger.compiler.Trigger(
                name="link_seals",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    declare="DECLARE loose record; last_number bigint; last_hash text;",
                    func="\n            IF pg_trigger_depth() < 2 THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF;\n            IF current_setting('qoima.dry_run', true) = 'on' THEN RETURN NULL; END IF;\n            IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN RETURN NEW; END IF;\n            EXECUTE 'SELECT number, hash FROM core_seal\n                WHERE number IS NOT NULL ORDER BY number DESC LIMIT 1' INTO last_number, last_hash;\n            last_number := coalesce(last_number, 0);\n            FOR loose IN EXECUTE 'SELECT * FROM core_seal WHERE number IS NULL' LOOP\n                last_number := last_number + 1;\n                last_hash := encode(sha256(convert_to(concat_ws(' ', last_hash, last_number, loose.source, loose.changes), 'UTF8')), 'hex');\n                EXECUTE 'UPDATE core_seal SET number = $1, hash = $2 WHERE id = $3'\n                    USING last_number, last_hash, loose.id;\n            END LOOP;\n            NEW.number := last_number + 1;\n            NEW.hash := encode(sha256(convert_to(concat_ws(' ', last_hash, NEW.number, NEW.source, NEW.changes), 'UTF8')), 'hex');\n            RETURN NEW;\n        ",
                    hash="b6ef9f61f24181b5b7b4b3d7c57af1d16b2093a7",
                    operation="INSERT",
                    pgid="pgtrigger_link_seals_2c63a",
                    table="core_seal",
                    when="BEFORE",
                ),
            ),
        ),
    ]
