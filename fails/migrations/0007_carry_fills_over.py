"""An order's one trade becomes its first fill. Its advance is locked by the next cycle."""

from django.db import migrations

CARRY_OVER = """
    SELECT set_config('qoima.operation', 'on', true);
    SET CONSTRAINTS ALL IMMEDIATE;

    UPDATE fails_fail AS fail SET cancelled_by = paper.sender
    FROM depository_request AS paper
    JOIN settlement_obligation AS one ON one.reference = paper.data ->> 'obligation'
    WHERE paper.kind = 'fail_cancellations' AND paper.status = 'completed'
    AND fail.obligation_id = one.id;

    INSERT INTO fails_fill (order_id, trade_id, brokerage_minor)
    SELECT placed.id, trade_id, coalesce((
        SELECT (data ->> 'brokerage')::numeric * 100 FROM depository_request
        WHERE kind = 'fills' AND status = 'completed' AND data ->> 'trade' = trade.reference
        ORDER BY id DESC LIMIT 1
    ), 0)
    FROM fails_marketorder AS placed JOIN settlement_obligation AS trade ON trade.id = trade_id;

    -- The advance had been adjusted for each fill that was cancelled, and is now as it was paid.
    WITH orders AS (
        SELECT placed.id, fail.side = 'seller' AS buys, replacement.status, replacement.quantity,
            coalesce((
                SELECT sum(amount_minor) FROM fails_fundmovement
                WHERE reason = 'advance' AND reference = failed.reference
            ), 0) AS advance,
            -coalesce((
                SELECT sum(amount_minor) FROM fails_fundmovement
                WHERE reason = 'recall' AND reference = failed.reference
            ), 0) AS recalled,
            EXISTS (
                SELECT FROM settlement_obligation WHERE status IN ('pending', 'escalated')
                AND (id = placed.trade_id OR parent_id = failed.id)
            ) AS is_open
        FROM fails_marketorder AS placed JOIN fails_fail AS fail ON fail.id = fail_id
        JOIN settlement_obligation AS failed ON failed.id = fail.obligation_id
        JOIN settlement_obligation AS replacement ON replacement.id = replacement_id
    )
    UPDATE fails_marketorder AS placed SET
        held_minor = CASE WHEN status = 'pending' THEN greatest(0, advance_minor) ELSE 0 END,
        advance_minor = advance,
        returned_minor = recalled,
        to_buy = CASE WHEN trade_id IS NULL AND status = 'pending'
            THEN CASE WHEN buys THEN quantity ELSE -quantity END ELSE 0 END,
        is_open = orders.is_open
    FROM orders WHERE orders.id = placed.id;
"""


class Migration(migrations.Migration):
    dependencies = [("fails", "0006_fills")]

    operations = [
        migrations.RunSQL(CARRY_OVER),
        migrations.RemoveField(model_name="marketorder", name="trade"),
    ]
