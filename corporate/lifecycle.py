"""How one corporate action, an account move or a closed day affects market claims and other
corporate actions. See depository/open_records.py.
"""

from corporate import claim_payments
from corporate.models import Distribution
from depository import lifecycle as usual
from depository import request_conversion
from depository.open_records import OpenRecord, Treatment, TreatmentHook
from settlement.lifecycle import MOVES_KEEPING_ITS_AMOUNT
from settlement.models import Obligation

ROWS = [
    OpenRecord(
        name="A market claim",
        covers=[Obligation],
        split=Treatment("Unaffected: it is a sum of money."),
        distribution=TreatmentHook(
            "It falls due once the issuer has paid, unless its buyer is at fault.",
            after=claim_payments.release,
        ),
        redemption=Treatment("Unaffected: the money is still owed."),
        account_move=Treatment(
            "If the payer's account moves, the payer keeps the income that funds the claim. If the "
            "buyer's moves, the claim is paid to its new participant.",
            see="corporate.claim_payments.follow_move",
        ),
        closed_day=MOVES_KEEPING_ITS_AMOUNT,
        termination=usual.BARS_TERMINATION,
    ),
    OpenRecord(
        name="A distribution or a redemption, with its entitlements",
        covers=[Distribution, "distributions", "redemptions"],
        split=Treatment(
            "Its rate applies to the units of its own record date. If that is after the split's, "
            "payment waits for the split, which converts the entitlements and claims.",
            see="corporate.reorganisations.carry_out",
        ),
        distribution=Treatment(
            "After a partial redemption, a draft that was based on the old nominal is drafted "
            "again.",
            see="corporate.coupons.draft",
        ),
        redemption=TreatmentHook(
            "A distribution whose record date has passed is still paid. Any other lapses.",
            before=request_conversion.redemption_handler("distributions", "redemptions"),
        ),
        account_move=TreatmentHook(
            "An unpaid entitlement moves with its account, unless it must be passed on to another.",
            after=claim_payments.follow_move,
        ),
        closed_day=Treatment(
            "Its payment date moves to the next open day, and its record date stays.",
            see=usual.DATE_MOVES.see,
        ),
        termination=Treatment(
            "The participant cannot be terminated while an entitlement is unpaid.",
            see=usual.BARS_TERMINATION.see,
        ),
    ),
    OpenRecord(
        name="A reorganisation",
        covers=["reorganisations"],
        split=Treatment("Splits are applied in order, each to the units of its own record date."),
        distribution=Treatment(
            "Entitlements are fixed at the close, before holdings are converted at the next "
            "opening."
        ),
        redemption=usual.lapse_on_redemption("reorganisations"),
        account_move=Treatment("It converts whichever accounts hold the security on its day."),
        closed_day=Treatment("It is carried out on the next open day."),
        termination=Treatment("Unaffected: it names no participant."),
    ),
]
