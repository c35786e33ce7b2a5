import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations

SEAL_WHAT_IS_THERE = """
    SELECT set_config('qoima.operation', 'on', true);
    INSERT INTO core_seal (source, changes) SELECT 'gateway_apitoken',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, NULL, state FROM (SELECT (id)::text COLLATE "C" AS key,
        to_jsonb(encode(sha256(convert_to(jsonb_build_array(digest, user_id, is_exchange,
        is_active, revoked)::text, 'UTF8')), 'base64')) AS state FROM gateway_apitoken) AS
        new_rows) AS changed (key, was, now) ) AS numbered GROUP BY place / 1000;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("gateway", "0006_files_in_parts"),
    ]

    operations = [
        pgtrigger.migrations.AddTrigger(
            model_name="apitoken",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on' THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'gateway_apitoken', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(digest, user_id, is_exchange, is_active, revoked)::text, 'UTF8')), 'base64')) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="308e09beecb9881930c70fdc80cf37cccf0ad903",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_b485b",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="gateway_apitoken",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="apitoken",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'gateway_apitoken', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(digest, user_id, is_exchange, is_active, revoked)::text, 'UTF8')), 'base64')) AS state FROM removed) AS was\n            FULL JOIN (SELECT (id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(digest, user_id, is_exchange, is_active, revoked)::text, 'UTF8')), 'base64')) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="10176a371f9edf6ca6de08d3f6d277babfc3aa20",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_6f9f9",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="gateway_apitoken",
                    when="AFTER",
                ),
            ),
        ),
        migrations.RunSQL(SEAL_WHAT_IS_THERE),
    ]
