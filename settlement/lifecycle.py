"""What each event does to open settlement business. See depository/open_records.py."""

from depository import lifecycle as usual
from depository.models import SecuritiesLoan, Withdrawal
from depository.open_records import Effect, OpenRecord, Rule
from settlement import claims, redeeming, splitting
from settlement.models import GiveUpOffer, Obligation, SettlementInstruction

MOVES_KEEPING_ITS_AMOUNT = Rule(
    "It moves to the next open day, and keeps its amount and the date that it was priced for.",
    see="settlement.dates.move_off_closed_day",
)

ROWS = [
    OpenRecord(
        name="An obligation",
        covers=[Obligation],
        split=Rule(
            "It is converted, and its seller pays for the fraction that it loses.",
            see="settlement.splitting.convert",
        ),
        distribution=Effect(
            "A trade that was priced with the entitlement gives its buyer a claim.",
            before=claims.raise_all,
            after=claims.raise_for_repaid,
        ),
        redemption=Effect("The proceeds take the bonds' place.", before=redeeming.convert),
        account_move=usual.BARS_A_MOVE,
        closed_day=MOVES_KEEPING_ITS_AMOUNT,
        termination=usual.BARS_TERMINATION,
    ),
    OpenRecord(
        name="A settlement instruction",
        covers=[SettlementInstruction, "instructions"],
        split=Effect(
            "It is converted, or once it is matched, follows its obligation.",
            before=splitting.convert_instructions,
        ),
        distribution=Rule(
            "Its obligation has the claim, even if it is matched after the record date.",
            see="settlement.claims.catch_up",
        ),
        redemption=usual.lapsing("instructions"),
        account_move=usual.ENDS_WITH_A_MOVE,
        closed_day=usual.DATE_MOVES,
        termination=usual.ENDS_WITH_TERMINATION,
    ),
    OpenRecord(
        name="A give-up",
        covers=[GiveUpOffer, "give_ups"],
        split=Effect("It is converted with its trade.", before=splitting.convert_offers),
        distribution=Rule(
            "Whoever takes the trade up takes its claims.",
            see="settlement.claim_changes.follow_hand_over",
        ),
        redemption=Effect("It lapses.", before=redeeming.lapse_offers),
        account_move=Rule("Its trade bars the move."),
        closed_day=usual.RECOUNTED,
        termination=usual.ENDS_WITH_TERMINATION,
    ),
    OpenRecord(
        name="An offering",
        covers=["offerings"],
        split=Effect("Its price follows.", before=splitting.convert_offerings),
        distribution=usual.NO_INCOME,
        redemption=usual.lapsing("offerings"),
        account_move=usual.BARS_A_MOVE,
        closed_day=Rule("Its first and last days are stated, and stay."),
        termination=Rule("It bars that of its seller. Nobody else's trades are taken any more."),
    ),
    OpenRecord(
        name="A loan, or its return",
        covers=[SecuritiesLoan, "loans", "loan_returns"],
        split=Effect(
            "What has been lent is not adjusted (6.3.2). A loan that still waits is converted.",
            before=splitting.convert_waiting_loans,
        ),
        distribution=Rule("The holder earns. The rest is between the two (6.3.2)."),
        redemption=Effect(
            "It ends, and the borrower owes the proceeds.", before=redeeming.repay_loans
        ),
        account_move=usual.BARS_A_MOVE,
        closed_day=usual.DATE_MOVES,
        termination=usual.BARS_TERMINATION,
    ),
    OpenRecord(
        name="A currency agreement",
        covers=["currency_agreements"],
        split=Rule("Its rate is between currencies."),
        distribution=Rule("Income and claims are paid in the security's own currency."),
        redemption=usual.lapsing("currency_agreements"),
        account_move=usual.NO_ACCOUNT,
        closed_day=Rule("Its last day is stated, and stays."),
        termination=usual.ENDS_WITH_TERMINATION,
    ),
    OpenRecord(
        name="A withdrawal",
        covers=[Withdrawal, "withdrawals"],
        split=usual.NO_QUANTITY,
        distribution=usual.NO_INCOME,
        redemption=usual.NO_PRODUCT,
        account_move=usual.NO_ACCOUNT,
        closed_day=Rule("It is paid in the next window."),
        termination=Rule("Its locked cash bars it.", see=usual.BARS_TERMINATION.see),
    ),
    OpenRecord(
        name="A challenge",
        covers=["challenges"],
        split=usual.NO_QUANTITY,
        distribution=usual.NO_INCOME,
        redemption=usual.NO_PRODUCT,
        account_move=usual.NO_ACCOUNT,
        closed_day=usual.RECOUNTED,
        termination=Rule("Staff still answer it."),
    ),
]
