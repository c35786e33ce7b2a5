"""The rules on fault, the fund, remedies and debts, as queries that must find nothing."""

from core.database import execute

# Each order with its broker, its currency, and the name of the obligation that failed.
ORDERS = """orders AS (
    SELECT placed.*, participant_id AS broker, failed.id AS failed_id, failed.reference,
        failed.currency, failed.isin, fail.participant AS culprit
    FROM fails_marketorder AS placed JOIN depository_account ON code = account_id
    JOIN fails_fail AS fail ON fail.id = fail_id
    JOIN settlement_obligation AS failed ON failed.id = fail.obligation_id
)"""
# The parts of its fills, with +1 for those that buy for the depository's account.
FILLS = """fills AS (
    SELECT order_id, fill.id, brokerage_minor, one.id AS part_id, one.reference AS part,
        CASE WHEN one.seller_pays THEN -one.amount_minor ELSE one.amount_minor END AS price,
        (one.buyer_account = account_id)::int - (one.seller_account = account_id)::int AS sign
    FROM fails_fill AS fill JOIN orders ON orders.id = order_id
    JOIN settlement_obligation AS one
        ON one.id = trade_id OR (one.parent_id = trade_id AND one.origin = 'exchange')
    WHERE one.status <> 'cancelled'
)"""
POSTINGS = """postings AS (
    SELECT posting.*, cause, at, entry.reference AS paper
    FROM ledger_posting AS posting JOIN ledger_entry AS entry ON entry.id = entry_id
)"""
# The last day whose main cycle ran before its close. Nobody is judged by one caught up later.
LAST_JUDGED = """(
    SELECT max(cycle.day) FROM operations_step AS cycle JOIN operations_step AS close USING (day)
    WHERE cycle.name = 'main_cycle' AND close.name = 'close' AND cycle.done_at < close.due_at
)"""

NOTHING_FROM = {
    "the fund is found at fault, or charged": """
        SELECT id FROM fails_fail WHERE participant = 'CSD' AND cause <> 'knock_on'""",
    "a fail's status is not its obligation's": """
        SELECT reference FROM fails_fail AS fail
        JOIN settlement_obligation AS one ON one.id = obligation_id
        WHERE one.status <> CASE fail.status WHEN 'open' THEN 'pending'
            WHEN 'rectified' THEN 'settled' WHEN 'escalated' THEN 'escalated'
            ELSE 'cancelled' END""",
    "somebody is excused by its own fail": """
        SELECT one.reference FROM fails_fail AS fail
        JOIN settlement_obligation AS one ON one.id = fail.obligation_id
        WHERE fail.status = 'open' AND fail.cause = 'knock_on' AND fail.side = 'seller'
        AND one.settlement_date < %(day)s AND one.seller <> 'CSD' AND one.quantity > coalesce((
            SELECT balance FROM ledger_position
            WHERE (holder, asset) = (one.seller_account, one.isin)
        ), 0) AND cardinality(waits_on) > 0 AND NOT EXISTS (
            SELECT FROM settlement_obligation AS receipt
            WHERE (receipt.buyer_account, receipt.isin) = (one.seller_account, one.isin)
            AND NOT EXISTS (
                SELECT FROM fails_fail AS own WHERE own.obligation_id = receipt.id
                AND own.cause <> 'knock_on' AND own.participant = one.seller))""",
    "an overdue exchange trade has not been judged": f"""
        SELECT reference FROM settlement_obligation AS one
        WHERE status = 'pending' AND origin = 'exchange' AND settlement_date <= {LAST_JUDGED}
        AND NOT (settlement_date = {LAST_JUDGED} AND EXISTS (
            -- Staff may have brought it forward after that day's cycle.
            SELECT FROM depository_request WHERE kind = 'obligation_corrections'
            AND data->>'obligation' = one.reference AND ended_at::date = settlement_date))
        AND NOT EXISTS (SELECT FROM fails_fail WHERE obligation_id = one.id)""",
    # These can be made, or get their date, after the cycle of the day on which they are due.
    "an overdue replacement or broker's obligation has not been judged": f"""
        SELECT reference FROM settlement_obligation AS one
        WHERE status = 'pending' AND origin IN ('replacement', 'broker')
        AND settlement_date < {LAST_JUDGED}
        AND NOT EXISTS (SELECT FROM fails_fail WHERE obligation_id = one.id)""",
    "the fund paid the party at fault": f"""
        WITH {POSTINGS} SELECT postings.reference FROM postings
        JOIN depository_charge AS charge ON charge.reference = postings.reference
        WHERE cause = 'compensation' AND kind = 'compensation' AND destination = participant_id""",
    "an injured side got more than its compensation": """
        SELECT id FROM fails_fail WHERE paid_out_minor > compensation_minor""",
    "the fund drew in a currency with no rate": """
        SELECT reference FROM fails_fundmovement AS draw
        WHERE amount_minor > 0 AND currency <> 'KZT' AND NOT EXISTS (
            SELECT FROM depository_rate AS rate
            WHERE rate.currency = draw.currency AND rate.at <= draw.at)""",
    "advances for one date are several events": """
        SELECT participant_id FROM fails_advance JOIN depository_request ON id = request_id
        GROUP BY 1, data->>'settlement_date' HAVING count(DISTINCT event_id) > 1""",
    "an advance was made for a date on which nothing was due": """
        SELECT paper.reference FROM fails_advance
        JOIN depository_request AS paper ON id = request_id
        WHERE advanced_on IS NOT NULL AND NOT EXISTS (
            SELECT FROM settlement_obligation AS one
            WHERE participant_id IN (payer, buyer) AND one.currency = data->>'currency'
            AND settlement_date >= (data->>'settlement_date')::date)""",
    "a buy-in's advance is not there to be recalled": f"""
        WITH {ORDERS} SELECT reference FROM orders WHERE to_buy > 0
        AND NOT EXISTS (SELECT FROM fails_fill WHERE order_id = orders.id)
        AND advance_minor > (
            SELECT coalesce(sum(change), 0) FROM ledger_lockchange
            WHERE reason = 'earmark:' || earmark_id)""",
    # Orders may share a trade, and income is paid on an account, so they are judged together.
    "a broker ended with something other than its brokerage": f"""
        WITH {ORDERS}, {FILLS}, {POSTINGS}, ended AS (
            SELECT account_id, broker, isin, array_agg(id) AS ids, array_agg(reference) AS papers,
                array_agg(failed_id) AS failed_ids
            FROM orders GROUP BY 1, 2, 3 HAVING NOT bool_or(is_open OR EXISTS (
                SELECT FROM settlement_obligation AS one JOIN fails_fail ON obligation_id = one.id
                WHERE parent_id = failed_id AND origin = 'broker' AND withdrawn_at IS NOT NULL))
        ) SELECT papers FROM ended, LATERAL (SELECT (
            SELECT coalesce(sum(CASE source WHEN 'CSD' THEN quantity ELSE -quantity END), 0)
            FROM postings WHERE (cause IN ('buy_in_advance', 'advance_recall')
                AND paper = ANY (papers)) OR postings.reference IN (
                SELECT reference FROM settlement_obligation
                WHERE parent_id = ANY (failed_ids) AND origin = 'broker')
        ) + (
            SELECT coalesce(sum(amount_minor * ((payee = broker)::int - (payer = broker)::int)), 0)
            FROM settlement_obligation WHERE origin = 'claim' AND status = 'settled'
            AND split_part(reference, '/', 1) IN (
                SELECT trade.reference FROM fails_fill JOIN settlement_obligation AS trade
                ON trade.id = trade_id WHERE order_id = ANY (ids))
        ) - (
            SELECT coalesce(sum(sign * price), 0) FROM (
                SELECT DISTINCT part_id, sign, price FROM fills WHERE order_id = ANY (ids)) AS parts
        ) - (
            SELECT coalesce(sum(brokerage_minor), 0) FROM fails_fill
            WHERE order_id = ANY (ids) AND id IN (SELECT id FROM fills WHERE sign <> 0)
        ) AS surplus, (
            SELECT coalesce(sum(quantity), 0) FROM postings
            JOIN depository_request AS event ON event.reference = paper
            WHERE (source, postings.reference, data->>'isin') = ('@BANK', account_id, ended.isin)
        ) AS income, EXISTS (
            SELECT FROM postings WHERE (destination, asset) = (account_id, ended.isin)
            AND cause <> 'reorganisation' AND postings.reference !~ '/replacement'
            AND postings.reference NOT IN (SELECT part FROM fills WHERE order_id = ANY (ids))
        ) AS has_held_others) AS sums
        WHERE surplus + income <> 0 AND NOT (has_held_others AND -surplus BETWEEN 0 AND income)""",
    "a loss is charged for an order that has no fill": f"""
        WITH {ORDERS}, {FILLS} SELECT orders.reference FROM orders
        JOIN depository_charge AS charge ON charge.reference = orders.reference
        WHERE kind IN ('market_loss', 'brokerage') AND NOT EXISTS (
            SELECT FROM fills WHERE order_id = orders.id
        ) AND amount_minor > CASE WHEN is_open THEN paid_minor ELSE 0 END""",
    "the fund gave back more of a loss than it was paid": f"""
        WITH {POSTINGS} SELECT paper FROM postings AS back
        WHERE cause IN ('refund', 'payment_applied') AND destination <> 'CSD'
        GROUP BY paper HAVING sum(quantity) > (
            SELECT coalesce(sum(quantity), 0) FROM postings
            WHERE cause = 'invoice_payment' AND destination = 'CSD' AND reference = back.paper)""",
    "an order has ended with business open": f"""
        WITH {ORDERS} SELECT orders.reference FROM orders
        JOIN settlement_obligation AS one ON one.parent_id = failed_id
        WHERE NOT is_open AND origin IN ('replacement', 'broker')
        AND status IN ('pending', 'escalated')""",
    "a terminated participant owes another, or is owed": """
        SELECT source FROM billing_debt JOIN depository_participant ON code IN (debtor, creditor)
        WHERE status = 'terminated' AND creditor <> '@INCOME'""",
}


def after_a_withdrawal(request_id):
    """Straight after one is taken, the free cash that it leaves must cover what is owed."""
    [(reference, uncovered)] = execute(f"""
        SELECT paper.reference, (
            SELECT coalesce(sum(amount_minor), 0) FROM settlement_obligation AS one
            WHERE status = 'escalated' AND payer = party AND payee <> payer AND currency = money
            AND EXISTS (
                SELECT FROM fails_fail
                WHERE (obligation_id, participant, cause) = (one.id, party, 'cash'))
        ) + (
            SELECT coalesce(sum(outstanding_minor), 0) FROM fails_advance
            WHERE participant_id = party AND currency = money
        ) + (
            SELECT coalesce(sum(amount_minor - paid_minor), 0) FROM depository_charge
            WHERE participant_id = party AND currency = money
            AND kind IN ('fail_fee', 'compensation', 'market_loss', 'brokerage')
        ) - (
            SELECT balance - locked FROM ledger_position WHERE (holder, asset) = (party, money)
        ) FROM depository_request AS paper,
            LATERAL (SELECT data->>'participant' AS party, data->>'currency' AS money) AS terms
        WHERE id = {request_id}""")
    return [f"withdrawal {reference} took {uncovered} that is owed"] if uncovered > 0 else []
