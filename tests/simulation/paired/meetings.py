"""Which event has met which sort of open record."""

from itertools import product

from core.database import execute

EVENTS = (
    "a split",
    "an income",
    "a part repayment",
    "a redemption",
    "an account move",
    "a changed calendar",
)
UNSETTLED = """SELECT ARRAY[seller, buyer] FROM settlement_obligation AS one
    WHERE status IN ('pending', 'escalated') AND"""
REQUEST = "SELECT parties FROM depository_request WHERE is_open AND kind"
ORDER = """SELECT ARRAY[seller, buyer] FROM fails_marketorder AS placed
    JOIN fails_fail AS fail ON fail.id = fail_id
    JOIN settlement_obligation AS failed ON failed.id = fail.obligation_id WHERE is_open AND"""
FAIL = "EXISTS (SELECT FROM fails_fail WHERE obligation_id = one.id AND cause {} 'knock_on')"
# Each query gives the participants of the open records of its sort.
RECORDS = {
    "a trade": f"{UNSETTLED} origin = 'exchange'",
    "a fail": f"{UNSETTLED} status = 'pending' AND {FAIL.format('<>')}",
    "an escalated fail": f"{UNSETTLED} status = 'escalated'",
    "a knock-on fail": f"{UNSETTLED} {FAIL.format('=')}",
    "a trade that was given up": f"""{UNSETTLED} origin = 'exchange'
        AND 'K' IN (right(seller, 1), right(buyer, 1))""",
    "an off-market trade": f"{UNSETTLED} origin = 'other' AND quantity > 0",
    "a currency leg": f"{UNSETTLED} origin ^@ 'conversion'",
    "a claim": f"{UNSETTLED} origin = 'claim'",
    "a buy-in": f"{ORDER} side = 'seller'",
    "a close-out": f"{ORDER} side = 'buyer'",
    "a part-filled order": f"""{ORDER} to_buy <> 0
        AND EXISTS (SELECT FROM fails_fill WHERE order_id = placed.id)""",
    "an advance": f"{REQUEST} = 'facilitations'",
    **{
        f"a repo ({market})": f"{REQUEST} = 'repos' AND data->>'market' = '{market}'"
        for market in ("direct", "auto", "netting", "aix")
    },
    "a pledge": f"{REQUEST} = 'security_interests'",
    "a notice of enforcement": f"{REQUEST} = 'security_interests' AND status = 'enforcing'",
    "a transfer": f"{REQUEST} = 'transfers'",
    "an uplift": f"{REQUEST} = 'uplifts'",
    "a lodgement": f"{REQUEST} = 'lodgements'",
    "a loan": f"{REQUEST} = 'loans'",
}
OPEN = " UNION ALL ".join(
    f"SELECT '{name}', parties::text[] FROM ({query}) AS found (parties)"
    for name, query in RECORDS.items()
)
# A market has one payout, so a claim arises only after it.
ALL = set(product(EVENTS, RECORDS)) - {("an income", "a claim"), ("a part repayment", "a claim")}


def note(market, event, participant=""):
    """With a participant, only its own records meet the event."""
    found = execute(
        f"SELECT DISTINCT sort FROM ({OPEN}) AS records (sort, parties), unnest(parties) AS party "
        "WHERE party ^@ %s",
        market.prefix + participant,
    )
    market.met |= {(event, sort) for (sort,) in found}
