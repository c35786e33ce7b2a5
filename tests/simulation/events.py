"""The rules on coupons, claims, redemptions and splits, as queries that must find nothing."""

# A coupon is stated to six decimals, but paid exactly. A part is repaid with up to a period's
# interest. Any other event is worth just what it states.
EVENTS = """events AS (
    SELECT id, paper.kind, reference, status, data, isin, each, is_final,
        (data->>'record_date')::date AS record_date, each - rounding AS lowest,
        each + rounding + CASE WHEN paper.kind = 'redemptions' AND NOT is_final
            THEN each * coalesce(coupon_percent / coupons_a_year, 0) / 100 * 31 / 30
            ELSE 0 END AS highest
    FROM depository_request AS paper JOIN depository_product ON isin = data->>'isin',
    LATERAL (SELECT (data->>'amount_per_unit')::numeric AS each,
        paper.kind = 'redemptions' AND data->>'partial' = 'no' AS is_final,
        CASE WHEN paper.kind = 'distributions' AND coupon_percent > 0 THEN 0.0000005 ELSE 0 END
        AS rounding) AS terms
    WHERE paper.kind IN ('distributions', 'redemptions')
)"""
# Every holding as a split found it, with what it should then be, and the cash for its fraction.
SPLIT = """split AS (
    SELECT entry.id AS entry_id, holder, isin, currency, held, div(held * new, old) AS due,
        div(mod(held * new, old) * 100 * (data->>'cash_per_unit')::numeric, old) AS cash
    FROM depository_request AS paper JOIN depository_product ON isin = data->>'isin'
    JOIN ledger_entry AS entry ON cause = 'reorganisation' AND entry.reference = paper.reference,
    LATERAL (VALUES ((data->>'new_units')::numeric, (data->>'old_units')::numeric)) AS r (new, old),
    LATERAL (
        SELECT holder, sum(sign * quantity) AS held FROM ledger_posting,
            LATERAL (VALUES (source, -1), (destination, 1)) AS ends (holder, sign)
        WHERE asset = isin AND entry_id < entry.id AND holder <> '@REGISTRY' GROUP BY 1
    ) AS holdings WHERE paper.kind = 'reorganisations'
)"""
ISSUED_BY_SPLITS = f"WITH {SPLIT} SELECT isin, sum(due - held) FROM split GROUP BY 1"
# Trades whose quantity is still what it was on any record date.
UNCHANGED = """unchanged AS (
    SELECT * FROM settlement_obligation AS one
    WHERE origin IN ('exchange', 'book_building', 'primary', 'other') AND NOT EXISTS (
        SELECT FROM depository_request WHERE status = 'completed' AND (
            (kind IN ('reorganisations', 'redemptions') AND data->>'isin' = one.isin)
            OR data->>'obligation' = one.reference))
)"""

NOTHING_FROM = {
    "a split moved something other than its ratio and its fractions": f"""
        WITH {SPLIT}, due AS (
            SELECT entry_id, holder, isin, due - held FROM split WHERE due <> held
            UNION ALL SELECT entry_id, holder, currency, cash FROM split WHERE cash > 0
        ), moved AS (
            SELECT entry_id, CASE source WHEN '@BANK' THEN posting.reference
                WHEN '@REGISTRY' THEN destination ELSE source END,
                asset, CASE destination WHEN '@REGISTRY' THEN -quantity ELSE quantity END
            FROM ledger_posting AS posting JOIN ledger_entry AS entry ON entry.id = entry_id
            WHERE cause = 'reorganisation'
        ) (TABLE due EXCEPT ALL TABLE moved) UNION ALL (TABLE moved EXCEPT ALL TABLE due)""",
    "an entitlement is not its holding's worth": f"""
        WITH {EVENTS} SELECT reference FROM events
        JOIN depository_entitlement ON distribution_id = events.id
        WHERE amount_minor NOT BETWEEN floor(100 * quantity * lowest)
            AND floor(100 * quantity * highest)""",
    "a claim was paid before the issuer paid, or is held for no fault of its buyer": f"""
        WITH {EVENTS} SELECT claim.reference FROM events
        JOIN settlement_obligation AS claim ON request_id = events.id
        WHERE CASE events.status WHEN 'completed' THEN held AND claim.status = 'pending'
            AND NOT EXISTS (
                SELECT FROM settlement_obligation AS trade
                LEFT JOIN fails_fail AS fail ON obligation_id = trade.id
                WHERE claim.parent_id IN (trade.id, trade.parent_id)
                AND trade.status IN ('pending', 'escalated')
                AND (is_final OR (side = 'buyer' AND cause <> 'knock_on')))
            WHEN 'cancelled' THEN claim.status <> 'cancelled' ELSE claim.status = 'settled' END""",
    "a claim is not what the seller earned on a trade that was due": f"""
        WITH {EVENTS}, {UNCHANGED} SELECT claim.reference FROM events
        JOIN settlement_obligation AS claim ON request_id = events.id
        JOIN unchanged AS trade ON trade.id = claim.parent_id
        -- What is left of it once its trade is cancelled is checked by the paired markets.
        WHERE trade.status <> 'cancelled' AND (
            claim.amount_minor NOT BETWEEN floor(100 * trade.quantity * lowest)
                AND floor(100 * trade.quantity * highest)
            OR (claim.payer, claim.payee) <> (trade.seller, trade.buyer)
            OR trade.settled_on < record_date)""",
    "a buyer has kept the income of a trade that was cancelled as a fail": f"""
        WITH {EVENTS} SELECT claim.reference FROM events
        JOIN settlement_obligation AS claim ON request_id = events.id
        WHERE claim.status <> 'cancelled' AND (
            SELECT bool_and(status = 'cancelled') FROM fails_fail
            WHERE obligation_id = claim.parent_id
        ) AND NOT EXISTS (SELECT FROM settlement_obligation WHERE parent_id = claim.id)""",
    "a buyer that was delivered late has no claim": f"""
        WITH {EVENTS}, {UNCHANGED} SELECT trade.reference FROM events
        JOIN unchanged AS trade USING (isin)
        WHERE events.status = 'completed' AND seller <> buyer AND 100 * quantity * each >= 1
        AND traded_at::date < record_date AND settlement_date <= record_date
        AND (settled_on > record_date OR trade.status IN ('pending', 'escalated'))
        AND NOT EXISTS (
            SELECT FROM settlement_obligation
            WHERE (parent_id, request_id) = (trade.id, events.id))""",
    "a redeemed bond is still held, or still to be delivered": """
        SELECT isin FROM depository_product AS bond WHERE redeemed_on IS NOT NULL AND (
            EXISTS (SELECT FROM ledger_position WHERE asset = isin AND balance <> 0) OR EXISTS (
                SELECT FROM settlement_obligation WHERE isin = bond.isin AND quantity > 0
                AND status IN ('pending', 'escalated') AND origin <> 'replacement'))""",
    "an approved redemption is waiting": f"""
        WITH {EVENTS} SELECT reference FROM events WHERE is_final AND status = 'approved' AND (
            SELECT min(done_at) FROM operations_step WHERE name = 'open' AND day = %(day)s
            AND day > (data->>'payment_date')::date
        ) > (SELECT max(at) FROM core_auditrecord WHERE subject = 'request:' || events.id)""",
}
