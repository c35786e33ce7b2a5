"""Models move to the apps that own them, or are renamed. Their tables stay as they are."""

import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0010_prepare_to_move_models"),
    ]

    operations = [
        pgtrigger.migrations.AddTrigger(
            model_name="bulkorigin",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="5588d26f50d4feb54d3772fd79a34b2e7525d4d5",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_b1367",
                    table="core_intake",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="chainlink",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="d1b38fdd48688d745ee74818ef516c403310810c",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_26f7f",
                    table="core_seal",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="chainlink",
            trigger=pgtrigger.compiler.Trigger(
                name="kept_by_triggers",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF pg_trigger_depth() < 2 THEN RAISE EXCEPTION 'Qoima refuses to rewrite its records'; END IF; RETURN NULL;",
                    hash="2740d6ced3a391a157cf7b16dcfe6e4cad742984",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_kept_by_triggers_e6ded",
                    table="core_seal",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="chainlink",
            trigger=pgtrigger.compiler.Trigger(
                name="link_seals",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    declare="DECLARE loose record; last_number bigint; last_hash text;",
                    func="\n            IF pg_trigger_depth() < 2 THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF;\n            IF current_setting('qoima.dry_run', true) = 'on' THEN RETURN NULL; END IF;\n            IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN RETURN NEW; END IF;\n            EXECUTE 'SELECT number, hash FROM core_seal\n                WHERE number IS NOT NULL ORDER BY number DESC LIMIT 1' INTO last_number, last_hash;\n            last_number := coalesce(last_number, 0);\n            FOR loose IN EXECUTE 'SELECT * FROM core_seal WHERE number IS NULL' LOOP\n                last_number := last_number + 1;\n                last_hash := encode(sha256(convert_to(concat_ws(' ', last_hash, last_number, loose.source, loose.changes), 'UTF8')), 'hex');\n                EXECUTE 'UPDATE core_seal SET number = $1, hash = $2 WHERE id = $3'\n                    USING last_number, last_hash, loose.id;\n            END LOOP;\n            NEW.number := last_number + 1;\n            NEW.hash := encode(sha256(convert_to(concat_ws(' ', last_hash, NEW.number, NEW.source, NEW.changes), 'UTF8')), 'hex');\n            RETURN NEW;\n        ",
                    hash="dc16a7f8444d05f332c7e9b85d3b716ae1c2852f",
                    operation="INSERT",
                    pgid="pgtrigger_link_seals_b772a",
                    table="core_seal",
                    when="BEFORE",
                ),
            ),
        ),
    ]
