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
        split=Treatment("It is a sum of money."),
        distribution=TreatmentHook(
            "It falls due once the issuer has paid, unless its buyer is at fault.",
            after=claim_payments.release,
        ),
        redemption=Treatment("It is still owed."),
        account_move=Treatment(
            "Its payer keeps the income that pays it. It is paid to the buyer's new participant.",
            see="corporate.claim_payments.follow_move",
        ),
        closed_day=MOVES_KEEPING_ITS_AMOUNT,
        termination=usual.BARS_TERMINATION,
    ),
    OpenRecord(
        name="A distribution or a redemption, with its entitlements",
        covers=[Distribution, "distributions", "redemptions"],
        split=Treatment(
            "Its rate is for the units of its own record date. If that is the later one, it waits "
            "for the split, which converts its entitlements and claims.",
            see="corporate.reorganisations.carry_out",
        ),
        distribution=Treatment(
            "After a part repayment, a draft that rests on the old nominal is drafted again.",
            see="corporate.coupons.draft",
        ),
        redemption=TreatmentHook(
            "What has been earned is still paid, and the rest lapses.",
            before=request_conversion.redemption_handler("distributions", "redemptions"),
        ),
        account_move=TreatmentHook(
            "An unpaid entitlement goes with its account, unless it must be passed on.",
            after=claim_payments.follow_move,
        ),
        closed_day=Treatment(
            "Its payment moves, and its record date stays.", see=usual.DATE_MOVES.see
        ),
        termination=Treatment("An unpaid entitlement bars it.", see=usual.BARS_TERMINATION.see),
    ),
    OpenRecord(
        name="A reorganisation",
        covers=["reorganisations"],
        split=Treatment("Each applies to the units of its own record date, in their order."),
        distribution=Treatment("Holders are fixed at a close, and converted at the next opening."),
        redemption=usual.lapse_on_redemption("reorganisations"),
        account_move=Treatment("It converts whatever accounts hold on its day."),
        closed_day=Treatment("It is carried out on the next open day."),
        termination=Treatment("It names no participant."),
    ),
]
