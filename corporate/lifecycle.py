"""What each event does to claims and to other events. See depository/open_records.py."""

from corporate import claims
from depository import converting
from depository import lifecycle as usual
from depository.models import Distribution
from depository.open_records import Effect, OpenRecord, Rule
from settlement.lifecycle import MOVES_KEEPING_ITS_AMOUNT
from settlement.models import Obligation

ROWS = [
    OpenRecord(
        name="A market claim",
        covers=[Obligation],
        split=Rule("It is a sum of money."),
        distribution=Effect(
            "It falls due once the issuer has paid, unless its buyer is at fault.",
            after=claims.release,
        ),
        redemption=Rule("It is still owed."),
        account_move=Rule(
            "Its payer keeps the income that pays it. It is paid to the buyer's new participant.",
            see="corporate.claims.follow_move",
        ),
        closed_day=MOVES_KEEPING_ITS_AMOUNT,
        termination=usual.BARS_TERMINATION,
    ),
    OpenRecord(
        name="A distribution or a redemption, with its entitlements",
        covers=[Distribution, "distributions", "redemptions"],
        split=Rule(
            "Its rate is for the units of its own record date. If that is the later one, it waits "
            "for the split, which converts its entitlements and claims.",
            see="corporate.reorganising.carry_out",
        ),
        distribution=Rule(
            "After a part repayment, a draft that rests on the old nominal is drafted again.",
            see="corporate.coupons.draft",
        ),
        redemption=Effect(
            "What has been earned is still paid, and the rest lapses.",
            before=converting.redeeming("distributions", "redemptions"),
        ),
        account_move=Effect(
            "An unpaid entitlement goes with its account, unless it must be passed on.",
            after=claims.follow_move,
        ),
        closed_day=Rule("Its payment moves, and its record date stays.", see=usual.DATE_MOVES.see),
        termination=Rule("An unpaid entitlement bars it.", see=usual.BARS_TERMINATION.see),
    ),
    OpenRecord(
        name="A reorganisation",
        covers=["reorganisations"],
        split=Rule("Each applies to the units of its own record date, in their order."),
        distribution=Rule("Holders are fixed at a close, and converted at the next opening."),
        redemption=usual.lapsing("reorganisations"),
        account_move=Rule("It converts whatever accounts hold on its day."),
        closed_day=Rule("It is carried out on the next open day."),
        termination=Rule("It names no participant."),
    ),
]
