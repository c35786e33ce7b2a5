"""Instructions and give-ups get rows of their own, and gross obligations join the queue."""

from django.db import migrations

CARRY_OVER = """
    SELECT set_config('qoima.operation', 'on', true);

    WITH paper AS (
        SELECT *, CASE WHEN sender = 'CSD' THEN reference ELSE sender || '/' || reference END AS key
        FROM depository_request
        WHERE kind = 'instructions' AND status NOT IN ('unsigned', 'discarded')
    )
    INSERT INTO settlement_settlementinstruction (
        request_id, status, owner_id, counterparty_id, delivers, account_id, product_id,
        quantity, amount_minor, settlement_date, on_hold, match_id, obligation_id, asks_to_cancel
    )
    SELECT paper.id, paper.status, account.participant_id, paper.data ->> 'counterparty',
        paper.data ->> 'direction' = 'deliver', account.code, paper.data ->> 'isin',
        (paper.data ->> 'quantity')::bigint, coalesce((paper.data ->> 'amount')::numeric, 0) * 100,
        (paper.data ->> 'settlement_date')::date, coalesce(paper.data ->> 'hold' = 'yes', false),
        twin.id, obligation.id, paper.data ->> 'asks_to_cancel' = 'yes'
    FROM paper JOIN depository_account AS account ON account.code = paper.data ->> 'account'
    LEFT JOIN paper AS twin
        ON twin.key = paper.data ->> 'match' AND twin.data ->> 'match' = paper.key
    LEFT JOIN settlement_obligation AS obligation
        ON obligation.reference = paper.data ->> 'obligation';

    UPDATE depository_request SET data = data - ARRAY['match', 'obligation', 'asks_to_cancel']
    WHERE kind = 'instructions';

    INSERT INTO settlement_giveupoffer (request_id, status, obligation_id, side, quantity)
    SELECT paper.id, paper.status, obligation.id, data ->> 'side', (data ->> 'quantity')::bigint
    FROM depository_request AS paper
    JOIN settlement_obligation AS obligation ON obligation.reference = data ->> 'obligation'
    WHERE kind = 'give_ups' AND paper.status NOT IN ('unsigned', 'discarded');

    INSERT INTO depository_wait (line, item, holder, asset, size, rank, since)
    SELECT 'settle_gross', one.id,
        CASE WHEN lacks_securities THEN seller_account ELSE payer END,
        CASE WHEN lacks_securities THEN isin ELSE currency END,
        CASE WHEN lacks_securities THEN quantity ELSE amount_minor END,
        (stream <> 'funding')::int, traded_at
    FROM settlement_obligation AS one, LATERAL (
        SELECT locking >= 0 AND quantity > coalesce(sum(balance - locked), 0) AS lacks_securities
        FROM ledger_position WHERE holder = seller_account AND asset = isin
    ) AS cover
    WHERE status = 'pending' AND stream IN ('gross', 'funding') AND NOT held;
"""


class Migration(migrations.Migration):
    dependencies = [("settlement", "0004_instructions_and_offers")]

    operations = [migrations.RunSQL([CARRY_OVER])]
