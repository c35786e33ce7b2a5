"""How splits, redemptions and other events affect open obligations, instructions and loans.

See depository/open_records.py.
"""

from depository import lifecycle as usual
from depository.models import SecuritiesLoan
from depository.open_records import OpenRecord, Treatment, TreatmentHook
from settlement import claims, on_redemption, on_split
from settlement.models import GiveUpOffer, Obligation, SettlementInstruction

MOVES_KEEPING_ITS_AMOUNT = Treatment(
    "It moves to the next open day, and keeps its amount and the date that it was priced for.",
    see="settlement.settlement_dates.move_off_closed_day",
)

ROWS = [
    OpenRecord(
        name="An obligation",
        covers=[Obligation],
        split=Treatment(
            "It is converted, and its seller pays for the fraction that it loses.",
            see="settlement.on_split.convert",
        ),
        distribution=TreatmentHook(
            "A trade that was priced with the entitlement gives its buyer a market claim.",
            before=claims.raise_all,
            after=claims.raise_for_repaid,
        ),
        redemption=TreatmentHook(
            "The seller owes the redemption proceeds instead of the bonds.",
            before=on_redemption.convert,
        ),
        account_move=usual.BARS_A_MOVE,
        closed_day=MOVES_KEEPING_ITS_AMOUNT,
        termination=usual.BARS_TERMINATION,
    ),
    OpenRecord(
        name="A settlement instruction",
        covers=[SettlementInstruction, "instructions"],
        split=TreatmentHook(
            "An unmatched instruction is converted. A matched one follows its obligation.",
            before=on_split.convert_instructions,
        ),
        distribution=Treatment(
            "The market claim is raised on its obligation, even if it is matched after the record "
            "date.",
            see="settlement.claims.raise_missed",
        ),
        redemption=usual.lapse_on_redemption("instructions"),
        account_move=usual.ENDS_WITH_A_MOVE,
        closed_day=usual.DATE_MOVES,
        termination=usual.ENDS_WITH_TERMINATION,
    ),
    OpenRecord(
        name="A give-up",
        covers=[GiveUpOffer, "give_ups"],
        split=TreatmentHook("It is converted with its trade.", before=on_split.convert_offers),
        distribution=Treatment(
            "The custodian that takes up the trade also takes its market claims.",
            see="settlement.claim_changes.follow_hand_over",
        ),
        redemption=TreatmentHook("It lapses.", before=on_redemption.lapse_offers),
        account_move=Treatment("The account cannot move while the trade is unsettled."),
        closed_day=usual.RECOUNTED,
        termination=usual.ENDS_WITH_TERMINATION,
    ),
    OpenRecord(
        name="An offering",
        covers=["offerings"],
        split=TreatmentHook("Its price is converted.", before=on_split.convert_offerings),
        distribution=usual.NO_INCOME,
        redemption=usual.lapse_on_redemption("offerings"),
        account_move=usual.BARS_A_MOVE,
        closed_day=Treatment("Unaffected: its first and last days are fixed dates."),
        termination=Treatment(
            "Its seller cannot be terminated while it is open. Trades for any other terminated "
            "participant are refused."
        ),
    ),
    OpenRecord(
        name="A loan, or its return",
        covers=[SecuritiesLoan, "loans", "loan_returns"],
        split=TreatmentHook(
            "What has been lent is not adjusted (6.3.2). A loan that still waits is converted.",
            before=on_split.convert_waiting_loans,
        ),
        distribution=Treatment(
            "The income goes to the holder. The lender and the borrower settle the rest (6.3.2)."
        ),
        redemption=TreatmentHook(
            "It ends, and the borrower owes the proceeds.", before=on_redemption.repay_loans
        ),
        account_move=usual.BARS_A_MOVE,
        closed_day=usual.DATE_MOVES,
        termination=usual.BARS_TERMINATION,
    ),
    OpenRecord(
        name="A currency agreement",
        covers=["currency_agreements"],
        split=Treatment("Unaffected: its rate is between two currencies."),
        distribution=Treatment("Income and claims are paid in the security's own currency."),
        redemption=usual.lapse_on_redemption("currency_agreements"),
        account_move=usual.NO_ACCOUNT,
        closed_day=Treatment("Unaffected: its last day is a fixed date."),
        termination=usual.ENDS_WITH_TERMINATION,
    ),
    OpenRecord(
        name="A challenge",
        covers=["challenges"],
        split=usual.NO_QUANTITY,
        distribution=usual.NO_INCOME,
        redemption=usual.NO_PRODUCT,
        account_move=usual.NO_ACCOUNT,
        closed_day=usual.RECOUNTED,
        termination=Treatment("Staff still answer it."),
    ),
]
