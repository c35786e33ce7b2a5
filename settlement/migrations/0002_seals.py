import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models

SUM_WHAT_IS_THERE = """
    UPDATE settlement_total AS total SET checksum = summed.checksum FROM ( SELECT party,
        settlement_date, currency, stream, status, sum(count) AS count, sum(value) AS value,
        sum(need) AS need, sum(checksum) AS checksum FROM ( SELECT payer, payee,
        settlement_date, currency, stream, status, sum(sign) AS net_count, sum(sign *
        amount_minor) AS amount, sum(sign * (hashtextextended(isin,
        hashtextextended(buyer_account, hashtextextended(seller_account, hashtextextended(payee,
        hashtextextended(buyer, hashtextextended(seller, hashtextextended(reference,
        hashint8extended(quantity, hashint8extended(amount_minor, locking + held::int *
        4))))))))) >> 1)) AS terms FROM (SELECT *, 1 AS sign FROM settlement_obligation) AS
        changes WHERE settlement_date IS NOT NULL GROUP BY 1, 2, 3, 4, 5, 6 ) AS pairs, LATERAL
        ( VALUES (payer, net_count, amount, amount, terms), (payee, 0, 0, -amount, 0) ) AS sides
        (party, count, value, need, checksum) GROUP BY 1, 2, 3, 4, 5 ) AS summed WHERE
        (total.party, total.settlement_date, total.currency, total.stream, total.status) =
        (summed.party, summed.settlement_date, summed.currency, summed.stream, summed.status)
"""


class Migration(migrations.Migration):
    dependencies = [
        ("settlement", "0001_initial"),
    ]

    operations = [
        pgtrigger.migrations.RemoveTrigger(
            model_name="obligation",
            name="total_new",
        ),
        pgtrigger.migrations.RemoveTrigger(
            model_name="obligation",
            name="total_changed",
        ),
        migrations.AddField(
            model_name="total",
            name="checksum",
            field=models.DecimalField(db_default=0, decimal_places=0, max_digits=40),
        ),
        migrations.RunSQL(SUM_WHAT_IS_THERE),
        pgtrigger.migrations.AddTrigger(
            model_name="currencyagreement",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="f9faa6e0eb04f3c212dde4a177b51cd020f08524",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_9eafc",
                    table="settlement_currencyagreement",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="obligation",
            trigger=pgtrigger.compiler.Trigger(
                name="total_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n\n        INSERT INTO settlement_total AS total\n            (party, settlement_date, currency, stream, status, count, value_minor, need_minor, checksum)\n        \n        SELECT party, settlement_date, currency, stream, status,\n            sum(count) AS count, sum(value) AS value, sum(need) AS need, sum(checksum) AS checksum\n        FROM (\n            SELECT payer, payee, settlement_date, currency, stream, status,\n                sum(sign) AS net_count, sum(sign * amount_minor) AS amount,\n                sum(sign * (hashtextextended(isin, hashtextextended(buyer_account, hashtextextended(seller_account, hashtextextended(payee, hashtextextended(buyer, hashtextextended(seller, hashtextextended(reference, hashint8extended(quantity, hashint8extended(amount_minor, locking + held::int * 4))))))))) >> 1)) AS terms\n            FROM (SELECT *, 1 AS sign FROM added) AS changes WHERE settlement_date IS NOT NULL\n            GROUP BY 1, 2, 3, 4, 5, 6\n        ) AS pairs, LATERAL (\n            VALUES (payer, net_count, amount, amount, terms), (payee, 0, 0, -amount, 0)\n        ) AS sides (party, count, value, need, checksum)\n        GROUP BY 1, 2, 3, 4, 5\n    \n        ON CONFLICT (party, settlement_date, currency, stream, status) DO UPDATE SET\n            count = total.count + excluded.count,\n            value_minor = total.value_minor + excluded.value_minor,\n            need_minor = total.need_minor + excluded.need_minor,\n            checksum = total.checksum + excluded.checksum;\n        RETURN NULL;\n    ",
                    hash="7de291cd39bbbcb00139bfa1fe465748afd415ba",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_total_new_f6aec",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="settlement_obligation",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="obligation",
            trigger=pgtrigger.compiler.Trigger(
                name="total_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n                    IF EXISTS (SELECT FROM removed WHERE status IN ('settled', 'cancelled')) THEN\n                        RAISE EXCEPTION 'Qoima treats settlement and cancellation as final';\n                    END IF;\n                \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n\n        INSERT INTO settlement_total AS total\n            (party, settlement_date, currency, stream, status, count, value_minor, need_minor, checksum)\n        \n        SELECT party, settlement_date, currency, stream, status,\n            sum(count) AS count, sum(value) AS value, sum(need) AS need, sum(checksum) AS checksum\n        FROM (\n            SELECT payer, payee, settlement_date, currency, stream, status,\n                sum(sign) AS net_count, sum(sign * amount_minor) AS amount,\n                sum(sign * (hashtextextended(isin, hashtextextended(buyer_account, hashtextextended(seller_account, hashtextextended(payee, hashtextextended(buyer, hashtextextended(seller, hashtextextended(reference, hashint8extended(quantity, hashint8extended(amount_minor, locking + held::int * 4))))))))) >> 1)) AS terms\n            FROM (SELECT *, 1 AS sign FROM added UNION ALL SELECT *, -1 FROM removed) AS changes WHERE settlement_date IS NOT NULL\n            GROUP BY 1, 2, 3, 4, 5, 6\n        ) AS pairs, LATERAL (\n            VALUES (payer, net_count, amount, amount, terms), (payee, 0, 0, -amount, 0)\n        ) AS sides (party, count, value, need, checksum)\n        GROUP BY 1, 2, 3, 4, 5\n    \n        ON CONFLICT (party, settlement_date, currency, stream, status) DO UPDATE SET\n            count = total.count + excluded.count,\n            value_minor = total.value_minor + excluded.value_minor,\n            need_minor = total.need_minor + excluded.need_minor,\n            checksum = total.checksum + excluded.checksum;\n        RETURN NULL;\n    ",
                    hash="07103912361c84ca1d3597cff437488133a3737e",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_total_changed_99ecf",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="settlement_obligation",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="total",
            trigger=pgtrigger.compiler.Trigger(
                name="kept_by_triggers",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF pg_trigger_depth() < 2 THEN RAISE EXCEPTION 'Qoima refuses to rewrite its records'; END IF; RETURN NULL;",
                    hash="8c6d98d7330ba6208a023cfb59d83213b6573002",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_kept_by_triggers_5a6be",
                    table="settlement_total",
                    when="BEFORE",
                ),
            ),
        ),
    ]
