import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models

SEAL_WHAT_IS_THERE = """
    SELECT set_config('qoima.operation', 'on', true);
    INSERT INTO core_seal (source, changes) SELECT 'core_auditrecord',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, NULL, state FROM (SELECT (id)::text COLLATE "C" AS key,
        to_jsonb(encode(sha256(convert_to(jsonb_build_array(extract(epoch FROM at), actor,
        party, operation, subject, detail, refusal)::text, 'UTF8')), 'base64')) AS state FROM
        core_auditrecord) AS new_rows) AS changed (key, was, now) ) AS numbered GROUP BY place /
        1000;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0002_sorts"),
    ]

    operations = [
        migrations.CreateModel(
            name="Seal",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("source", models.CharField(max_length=63)),
                ("changes", models.JSONField()),
                ("number", models.BigIntegerField(null=True, unique=True)),
                ("hash", models.CharField(db_default="", max_length=64)),
            ],
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="auditrecord",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'core_auditrecord', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(extract(epoch FROM at), actor, party, operation, subject, detail, refusal)::text, 'UTF8')), 'base64')) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="3236ace0a021e4d74b090573a7401ce2354e1592",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_913fd",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="core_auditrecord",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="seal",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="0d392e0406157c7f8d505f82b21ddd2384374cdb",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_0a3ae",
                    table="core_seal",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="seal",
            trigger=pgtrigger.compiler.Trigger(
                name="kept_by_triggers",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF pg_trigger_depth() < 2 THEN RAISE EXCEPTION 'Qoima refuses to rewrite its records'; END IF; RETURN NULL;",
                    hash="7c44db54ea64e2fdf1d41aad9d6e10060b55a8f5",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_kept_by_triggers_45b03",
                    table="core_seal",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="seal",
            trigger=pgtrigger.compiler.Trigger(
                name="link_seals",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    declare="DECLARE loose record; last_number bigint; last_hash text;",
                    func="\n            IF pg_trigger_depth() < 2 THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF;\n            IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN RETURN NEW; END IF;\n            EXECUTE 'SELECT number, hash FROM core_seal\n                WHERE number IS NOT NULL ORDER BY number DESC LIMIT 1' INTO last_number, last_hash;\n            last_number := coalesce(last_number, 0);\n            FOR loose IN EXECUTE 'SELECT * FROM core_seal WHERE number IS NULL' LOOP\n                last_number := last_number + 1;\n                last_hash := encode(sha256(convert_to(concat_ws(' ', last_hash, last_number, loose.source, loose.changes), 'UTF8')), 'hex');\n                EXECUTE 'UPDATE core_seal SET number = $1, hash = $2 WHERE id = $3'\n                    USING last_number, last_hash, loose.id;\n            END LOOP;\n            NEW.number := last_number + 1;\n            NEW.hash := encode(sha256(convert_to(concat_ws(' ', last_hash, NEW.number, NEW.source, NEW.changes), 'UTF8')), 'hex');\n            RETURN NEW;\n        ",
                    hash="74f8db871925f11ac2ee24592e2e36b9d8101eeb",
                    operation="INSERT",
                    pgid="pgtrigger_link_seals_2c63a",
                    table="core_seal",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.RunSQL(SEAL_WHAT_IS_THERE),
    ]
