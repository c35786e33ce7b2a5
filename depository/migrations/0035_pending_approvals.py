"""Pending approvals move from the JSON in `Request.unsigned` to a table of their own."""

import django.contrib.postgres.fields
import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.conf import settings
from django.db import migrations, models

# Version 0.1 counted no generations, so its signatures last until the user's next one. Neither
# version stored a digest that can be compared with today's.
CARRY_OVER = """
    SET CONSTRAINTS ALL IMMEDIATE;
    SELECT set_config('qoima.operation', 'on', true);
    INSERT INTO depository_pendingapproval (id, request_id, party, entered_by_id, generation,
        action, action_values, request_values, request_status)
    SELECT request.id || '/' || party, request.id, party, signer.id,
        coalesce((entry ->> 'generation')::int, signer.generation),
        coalesce(entry ->> 'action', ''), coalesce(entry -> 'texts', '{}'),
        CASE WHEN entry ? 'action' THEN entry -> 'shown' ELSE '{}' END,
        coalesce(entry ->> 'status', '')
    FROM depository_request AS request
    CROSS JOIN jsonb_each(request.entries) AS entered (party, entry)
    LEFT JOIN depository_user AS signer ON signer.id = (entry ->> 'user')::bigint;
    UPDATE depository_request SET unsigned = ARRAY(SELECT jsonb_object_keys(entries) ORDER BY 1)
    WHERE entries <> '{}';
"""
# Each request's digest loses a column. A link from its old digest to its new one keeps the chain
# whole, and does not hide an earlier edit, since the old digest must still match the last link.
REHASH = """
    INSERT INTO core_seal (source, changes)
    SELECT 'depository_request', jsonb_agg(jsonb_build_array(key, was, now)) FROM (
        SELECT sender || '/' || reference AS key, row_number() OVER () AS place,
            encode(sha256(convert_to(jsonb_build_array(
                id, kind, data, status, is_open, entered_by_id, entries
            )::text, 'UTF8')), 'base64') AS was,
            encode(sha256(convert_to(jsonb_build_array(
                id, kind, data, status, is_open, entered_by_id
            )::text, 'UTF8')), 'base64') AS now
        FROM depository_request
    ) AS numbered GROUP BY place / 1000;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0034_move_models"),
    ]

    operations = [
        migrations.CreateModel(
            name="PendingApproval",
            fields=[
                (
                    "id",
                    models.CharField(
                        db_collation="C", max_length=60, primary_key=True, serialize=False
                    ),
                ),
                ("party", models.CharField(db_collation="C", max_length=35)),
                ("generation", models.IntegerField(null=True)),
                ("digest", models.TextField(null=True)),
                ("action", models.CharField(blank=True, max_length=40)),
                ("action_values", models.JSONField(default=dict)),
                ("request_values", models.JSONField(default=dict)),
                ("request_status", models.CharField(blank=True, max_length=20)),
            ],
        ),
        pgtrigger.migrations.RemoveTrigger(
            model_name="request",
            name="seal_new",
        ),
        pgtrigger.migrations.RemoveTrigger(
            model_name="request",
            name="seal_changed",
        ),
        migrations.AddField(
            model_name="pendingapproval",
            name="entered_by",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to=settings.AUTH_USER_MODEL,
            ),
        ),
        migrations.AddField(
            model_name="pendingapproval",
            name="request",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="pending_approvals",
                to="depository.request",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="pendingapproval",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="bdaf14eda91f93289325adbd70ae02c1c0ca0d9a",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_176e1",
                    table="depository_pendingapproval",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="pendingapproval",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_pendingapproval', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(request_id, party, entered_by_id, generation, digest, action, action_values, request_values, request_status)::text, 'UTF8')), 'base64')) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="83b3c6dfbbc63548456e5be7c50a6135c31170b1",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_994c2",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_pendingapproval",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="pendingapproval",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_pendingapproval', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(request_id, party, entered_by_id, generation, digest, action, action_values, request_values, request_status)::text, 'UTF8')), 'base64')) AS state FROM removed) AS was\n            FULL JOIN (SELECT (id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(request_id, party, entered_by_id, generation, digest, action, action_values, request_values, request_status)::text, 'UTF8')), 'base64')) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="84633eccb507ebba7b8990eb91cd5807103967c7",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_a01fa",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_pendingapproval",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="pendingapproval",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_pendingapproval', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, state, NULL FROM (SELECT (id)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(request_id, party, entered_by_id, generation, digest, action, action_values, request_values, request_status)::text, 'UTF8')), 'base64')) AS state FROM removed) AS old_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         RETURN NULL;",
                    hash="bfb77d356d5358f3093a7ee797db070f12f0ec0e",
                    level="STATEMENT",
                    operation="DELETE",
                    pgid="pgtrigger_seal_deleted_2acab",
                    referencing="REFERENCING OLD TABLE AS removed ",
                    table="depository_pendingapproval",
                    when="AFTER",
                ),
            ),
        ),
        migrations.RenameField("request", "unsigned", "entries"),
        migrations.AddField(
            model_name="request",
            name="unsigned",
            field=django.contrib.postgres.fields.ArrayField(
                base_field=models.CharField(max_length=35), default=list, size=None
            ),
        ),
        migrations.RunSQL(CARRY_OVER + REHASH),
        migrations.RemoveField("request", "entries"),
        pgtrigger.migrations.AddTrigger(
            model_name="request",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_request', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (sender || '/' || reference)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(id, kind, data, status, is_open, entered_by_id)::text, 'UTF8')), 'base64')) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="b008a076395a460bde149c6b045cf66ffc2e4dbf",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_b9f04",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_request",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="request",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_request', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (sender || '/' || reference)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(id, kind, data, status, is_open, entered_by_id)::text, 'UTF8')), 'base64')) AS state FROM removed) AS was\n            FULL JOIN (SELECT (sender || '/' || reference)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(id, kind, data, status, is_open, entered_by_id)::text, 'UTF8')), 'base64')) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="e9cab05992c918bee39f14e89d6dd879ec4169e4",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_4d356",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_request",
                    when="AFTER",
                ),
            ),
        ),
    ]
