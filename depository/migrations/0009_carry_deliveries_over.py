"""Transfers, loans and their returns get rows of their own, and those that wait join the queue."""

from django.db import migrations

COLUMNS = """
    request_id, status, product_id, quantity, from_account_id, to_account_id,
    is_between_two, agreed, due_date, since
"""
VALUES = """
    paper.id, paper.status, data ->> 'isin', (data ->> 'quantity')::bigint, giver.code, taker.code,
    giver.participant_id <> taker.participant_id, data ->> 'agreed' = 'yes',
    (data ->> 'due_date')::date, received_at
"""
# A request that never got its second signature has no contract.
STARTED = """
    depository_request AS paper
    JOIN depository_account AS giver ON giver.code = data ->> 'from_account'
    JOIN depository_account AS taker ON taker.code = data ->> 'to_account'
    WHERE paper.status NOT IN ('unsigned', 'discarded')
"""

CARRY_OVER = f"""
    SELECT set_config('qoima.operation', 'on', true);

    INSERT INTO depository_securitiesloan ({COLUMNS}, outstanding)
    SELECT {VALUES}, (data ->> 'outstanding')::bigint FROM {STARTED} AND kind = 'loans';

    INSERT INTO depository_transferorder ({COLUMNS}, returns_id)
    SELECT {VALUES}, (
        SELECT loan.id FROM depository_request AS loan
        WHERE loan.kind = 'loans' AND paper.data ->> 'loan' = CASE WHEN loan.sender = 'CSD'
            THEN loan.reference ELSE loan.sender || '/' || loan.reference END
        ORDER BY loan.sender <> 'CSD' LIMIT 1
    ) FROM {STARTED} AND kind = 'loan_returns';

    INSERT INTO depository_transferorder ({COLUMNS})
    SELECT {VALUES} FROM {STARTED} AND kind = 'transfers';

    UPDATE depository_request SET data = data - ARRAY['agreed', 'outstanding']
    WHERE kind IN ('transfers', 'loans', 'loan_returns');

    INSERT INTO depository_wait (line, item, holder, asset, size, rank, since)
    SELECT 'deliver', request_id, from_account_id, product_id, quantity, 1, since
    FROM depository_transferorder WHERE status IN ('pending', 'approved')
    UNION ALL
    SELECT 'deliver_loan', request_id, from_account_id, product_id, quantity, 1, since
    FROM depository_securitiesloan WHERE status IN ('pending', 'approved');
"""


class Migration(migrations.Migration):
    dependencies = [("depository", "0008_deliveries_and_waits")]

    operations = [migrations.RunSQL([CARRY_OVER])]
