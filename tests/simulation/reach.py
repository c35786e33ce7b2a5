"""What there is for a simulation to reach."""

from core.database import execute
from depository.requests.kinds import KINDS
from fails import models as fails
from settlement import models as settlement

# The auditor counts an item that is set aside as a fault, so its actions are never on offer.
# Only an upload makes a file of accounts, and the simulator uploads nothing.
NEVER = ("set_aside", "account_files")

FILLED = """SELECT FROM fails_fill JOIN fails_marketorder AS placed ON placed.id = order_id
    JOIN fails_fail AS fail ON fail.id = fail_id
    JOIN settlement_obligation AS trade ON trade.id = trade_id"""
SEVERAL = "AND trade.status = 'settled' AND NOT is_open GROUP BY order_id HAVING count(*) > 1"
FAILED = """SELECT FROM fails_fail JOIN settlement_obligation AS one ON one.id = obligation_id
    WHERE withdrawn_at IS NOT NULL AND origin ="""
BOOKED = "SELECT FROM ledger_entry WHERE cause ="
DECLARED = "SELECT FROM depository_request WHERE status = 'completed' AND kind ="
SETTLED = "SELECT FROM settlement_obligation WHERE status = 'settled' AND"
SITUATIONS = {
    "a buy-in in several fills": f"{FILLED} WHERE side = 'seller' {SEVERAL}",
    "a close-out in several fills": f"{FILLED} WHERE side = 'buyer' {SEVERAL}",
    "a cancelled fill": f"{FILLED} WHERE trade.status = 'cancelled'",
    "a failed fill": "SELECT FROM fails_fill JOIN fails_fail ON obligation_id = trade_id",
    "a recall": f"{BOOKED} 'advance_recall'",
    "a recall of a part": "SELECT FROM settlement_obligation WHERE reference ~ '/unfilled$'",
    "a refund of a loss": f"{BOOKED} 'refund'",
    "a failed replacement": f"{FAILED} 'replacement'",
    "a failed broker's obligation": f"{FAILED} 'broker'",
    "an advance repaid": "SELECT FROM fails_advance WHERE status = 'repaid'",
    "an advance invoiced": "SELECT FROM fails_advance WHERE charge_id IS NOT NULL",
    "two repo orders that met": "SELECT FROM repo_orderfill",
    "a coupon paid": f"{DECLARED} 'distributions' AND reference ^@ (data->>'isin')",
    "a claim paid": f"{SETTLED} origin = 'claim' AND parent_id IS NOT NULL",
    "a redemption with business open": f"""{SETTLED} origin = 'exchange' AND quantity = 0
        AND isin IN (SELECT isin FROM depository_product WHERE redeemed_on IS NOT NULL)""",
    "a split": f"{BOOKED} 'reorganisation'",
    "a suspension": f"{DECLARED} 'participant_statuses' AND data->>'status' = 'suspended'",
    "a reinstatement": f"{DECLARED} 'participant_statuses' AND data->>'status' = 'active'",
    "a closed day": f"""{DECLARED} 'calendar' AND data->>'kind' = 'closed'
        AND extract(isodow FROM (data->>'date')::date) < 6
        AND (data->>'date')::date IN (SELECT day FROM operations_step)""",
}
STATUSES_SEEN = """
    SELECT kind, status FROM depository_request
    UNION SELECT paper.kind, notice.status FROM depository_notice AS notice
        JOIN depository_request AS paper ON paper.id = request_id
    UNION SELECT 'fail', status FROM fails_fail
    UNION SELECT 'obligation', status FROM settlement_obligation"""


def kinds():
    return [kind for kind in KINDS.values() if kind.name not in NEVER]


def steps():
    """Sending each kind, and each of its actions."""
    sent = {kind.name for kind in kinds() if not kind.internal}
    return sent | {f"{kind.name}.{action}" for kind in kinds() for action in kind.actions}


def required():
    return {*steps(), *SITUATIONS, "countersign", "discard", "an outage"}


def statuses():
    found = {f"fail is {status}" for status in fails.STATUSES}
    found |= {f"obligation is {status}" for status in settlement.STATUSES}
    for kind in kinds():
        named = {status for one in kind.actions.values() for status in one.when}
        found |= {f"{kind.name} is {status}" for status in named}
        if vars(kind).get("open_statuses"):
            found |= {f"{kind.name} is {status}" for status in kind.open_statuses}
    return found


def in_the_tables():
    found = {f"{name} is {status}" for name, status in execute(STATUSES_SEEN)}
    return found | {
        name for name, query in SITUATIONS.items() if execute(f"SELECT EXISTS ({query})")[0][0]
    }
