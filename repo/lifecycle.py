"""How splits, distributions and other events affect repos and their orders.

See depository/open_records.py.
"""

from depository import lifecycle as usual
from depository.open_records import OpenRecord, Treatment, TreatmentHook
from repo import income, on_split
from repo.models import Income, Order, Repo

ROWS = [
    OpenRecord(
        name="A repo",
        covers=[Repo, "repos"],
        split=TreatmentHook(
            "It is converted with its closing leg, and keeps its amounts and rate. A proposal "
            "lapses.",
            before=on_split.convert_repos,
        ),
        distribution=TreatmentHook(
            "Repaid principal belongs to the seller. So does income, in a direct or automatic "
            "repo.",
            after=income.pass_on_income,
        ),
        redemption=TreatmentHook(
            "The proceeds count as paid by the seller. A repo that has not opened is ended.",
            before=income.replace_redeemed,
        ),
        account_move=usual.BARS_A_MOVE,
        closed_day=Treatment(
            "Its closing date moves to the next settlement day.", see="repo.daily.follow_calendar"
        ),
        termination=usual.BARS_TERMINATION,
    ),
    OpenRecord(
        name="A repo order",
        covers=[Order, "repo_orders"],
        split=TreatmentHook("Its quantities are converted.", before=on_split.convert_orders),
        distribution=usual.NO_INCOME,
        redemption=usual.lapse_on_redemption("repo_orders"),
        account_move=usual.ENDS_WITH_A_MOVE,
        closed_day=Treatment("It lapses that night.", see="repo.orders.lapse"),
        termination=usual.BARS_TERMINATION,
    ),
    OpenRecord(
        name="A debt between a repo's sides",
        covers=[Income, "repo_income", "repo_returns"],
        split=Treatment(
            "Unaffected: it is a sum of money, calculated on the units of its record date."
        ),
        distribution=usual.NO_INCOME,
        redemption=Treatment("Unaffected: the money is still owed."),
        account_move=usual.NO_ACCOUNT,
        closed_day=Treatment(
            "Its due date is recalculated.", see="repo.kinds.income.recalculate_due_dates"
        ),
        termination=usual.BARS_TERMINATION,
    ),
    OpenRecord(
        name="A change to a repo",
        covers=["repo_date_changes", "repo_annulments", "repo_substitutions"],
        split=Treatment(
            "Its figures are calculated when it is agreed, from the repo as it then stands."
        ),
        distribution=usual.NO_INCOME,
        redemption=TreatmentHook(
            "A substitution that offers the redeemed bond lapses.",
            before=usual.lapse_on_redemption("repo_substitutions").before,
        ),
        account_move=Treatment("The account cannot move while the repo is open."),
        closed_day=usual.RECOUNTED,
        termination=Treatment("The participant cannot be terminated while the repo is open."),
    ),
    OpenRecord(
        name="A ban on an issuer",
        covers=["issuer_bans"],
        split=usual.NO_QUANTITY,
        distribution=Treatment("A payment does not lift the ban. Only staff do (Rules 13)."),
        redemption=usual.NO_PRODUCT,
        account_move=usual.NO_ACCOUNT,
        closed_day=usual.NO_DATE,
        termination=Treatment("Unaffected: it names no participant."),
    ),
]
