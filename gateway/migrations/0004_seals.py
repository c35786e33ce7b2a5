import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations

SEAL_WHAT_IS_THERE = """
    SELECT set_config('qoima.operation', 'on', true);
    INSERT INTO core_seal (source, changes) SELECT 'gateway_nomineeaccount',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, NULL, state FROM (SELECT (currency)::text COLLATE "C" AS key,
        jsonb_build_object('iban', iban, 'bic', bic) AS state FROM gateway_nomineeaccount) AS
        new_rows) AS changed (key, was, now) ) AS numbered GROUP BY place / 1000;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0003_seals"),
        ("gateway", "0003_end_groundless_credentials"),
    ]

    operations = [
        pgtrigger.migrations.AddTrigger(
            model_name="bankentry",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="355ce56d211e0ab37f30cdd6f2ad96aae9f6d551",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_2f8d0",
                    table="gateway_bankentry",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="nomineeaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="ac439cc393ffe978bb593e3a8a4b17ac8ec6dc39",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_8328a",
                    table="gateway_nomineeaccount",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="nomineeaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="3e20374e0e7db0c55abd41791057a35333b4a91b",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_d501b",
                    table="gateway_nomineeaccount",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="nomineeaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'gateway_nomineeaccount', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="51e4af44a947c1e88568418b877572a7856199e2",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_6700c",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="gateway_nomineeaccount",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="nomineeaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'gateway_nomineeaccount', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM removed) AS was\n            FULL JOIN (SELECT (currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="4186390ee4d37ed86768f0012bf754d1469eb16f",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_3b449",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="gateway_nomineeaccount",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="paymentorder",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="172503095183edde02155fd6f733f0fc7628fcd4",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_e713a",
                    table="gateway_paymentorder",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="paymentorder",
            trigger=pgtrigger.compiler.Trigger(
                name="frozen",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN (OLD.withdrawal_id IS DISTINCT FROM NEW.withdrawal_id OR OLD.xml IS DISTINCT FROM NEW.xml)",
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="42ff8341371c0df29505cd3d017b5960f08ed2b8",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_a42a8",
                    table="gateway_paymentorder",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.RunSQL(SEAL_WHAT_IS_THERE),
    ]
