"""What each event does to the register's open records. See depository/open_records.py."""

from core.acts import Act
from core.fields import Price, Quantity
from depository import converting, open_records, pledges
from depository.models import Distribution, Pledge, Request, Split, TransferOrder
from depository.models.pledges import DISCHARGED, IN_FORCE
from depository.open_records import Effect, OpenRecord, Rule
from depository.requests.kinds import LAPSED, Kind, load_all

NO_QUANTITY = Rule("It holds no quantity or price.")
NO_INCOME = Rule("It earns and owes nothing.")
NO_PRODUCT = Rule("It names no security.")
NO_ACCOUNT = Rule("It belongs to the participant, and stays.")
NO_DATE = Rule("Nothing in it falls due on a date.")
DATE_MOVES = Rule(
    "Its date moves to the next open day.", see="depository.periods.move_off_closed_day"
)
RECOUNTED = Rule("Its deadline is counted again.", see="depository.periods.recount_deadlines")
BARS_A_MOVE = Rule("It bars the move.", see="operations.moving.Plan.require_free")
ENDS_WITH_A_MOVE = Rule("It is cancelled.", see="operations.moving.carry_out")
BARS_TERMINATION = Rule("It bars it.", see="operations.kinds.leaving.StandingChange.check")
ENDS_WITH_TERMINATION = Rule("It ends.", see="operations.kinds.leaving.StandingChange.start")


def lapsing(*kinds: str) -> Effect[Distribution]:
    return Effect("It lapses.", before=converting.redeeming(*kinds))


def rounded_down(*kinds: str) -> Effect[Split]:
    says = "Its quantity is converted, and it lapses if none is left."
    return Effect(says, before=converting.converting(*kinds))


def _convert_pledges(act: Act, split: Split) -> None:
    for request in converting.open_requests(split.isin, "security_interests"):
        if request.status not in IN_FORCE:
            converting.convert_quantities(act, split, [request])
            continue
        pledge = request.contract
        if not split.quantity(pledge.locked):
            pledges.discharge(act, pledge, pledge.locked)
            continue
        if request.under_notice and not split.quantity(request.under_notice):
            pledges.end_notice_behind_discharge(act, pledge, converting.less_than_one_unit())
        if pledge.asked and not split.quantity(pledge.asked):
            pledges.turn_down(act, pledge, DISCHARGED, converting.less_than_one_unit())
        converting.restate(split, pledge, ["quantity", "locked", "asked"])
        converting.restate(split, request, ["quantity", "under_notice"])
        request.tell(act, converting.split_note(split))


def _others(isin: str) -> list[Kind]:
    kinds = [name for row in open_records.table() for name in row.covers if isinstance(name, str)]
    rows = Request.objects.filter(is_open=True, data__isin=isin).exclude(kind__in=kinds)
    return load_all(rows.order_by("pk"))


def _lapse_others(act: Act, split: Split) -> None:
    for request in _others(split.isin):
        has_figures = any(isinstance(field, Quantity | Price) for field, _ in request.filled())
        if has_figures and request.at.date() <= split.record_date:
            request.abandon(act, LAPSED, converting.send_it_again())


ROWS = [
    OpenRecord(
        name="A waiting transfer",
        covers=[TransferOrder, "transfers"],
        split=rounded_down("transfers"),
        distribution=Rule("The securities earn for whoever holds them."),
        redemption=lapsing("transfers"),
        account_move=ENDS_WITH_A_MOVE,
        closed_day=DATE_MOVES,
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="A lodgement or an uplift",
        covers=["lodgements", "uplifts"],
        split=rounded_down("lodgements", "uplifts"),
        distribution=Rule("What is on the account earns, even if it is locked."),
        redemption=lapsing("lodgements", "uplifts"),
        account_move=Rule(
            "It is cancelled, or bars the move once it is with the registry.", see=BARS_A_MOVE.see
        ),
        closed_day=RECOUNTED,
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="A pledge",
        covers=[Pledge, "security_interests"],
        split=Effect(
            "It is converted with its notice. Either ends if nothing is left of it.",
            before=_convert_pledges,
        ),
        distribution=Rule("The debtor earns."),
        redemption=Effect("It is discharged.", before=converting.redeeming("security_interests")),
        account_move=Rule("It goes on, on the new account.", see="operations.moving.carry_out"),
        closed_day=Rule("Its notice is counted again.", see="depository.pledges.recount_notices"),
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="A market maker's registration",
        covers=["market_maker_registrations"],
        split=NO_QUANTITY,
        distribution=NO_INCOME,
        redemption=lapsing("market_maker_registrations"),
        account_move=NO_ACCOUNT,
        closed_day=RECOUNTED,
        termination=ENDS_WITH_TERMINATION,
    ),
    OpenRecord(
        name="An application about an account",
        covers=["account_amendments", "account_closures"],
        split=NO_QUANTITY,
        distribution=NO_INCOME,
        redemption=NO_PRODUCT,
        account_move=ENDS_WITH_A_MOVE,
        closed_day=RECOUNTED,
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="Any other application, or a standing approval",
        covers=[
            *("account_openings", "nominee_accounts", "bulk_accounts", "account_files"),
            *("approvals", "lending_agreements", "powers_of_attorney", "responsible_persons"),
            *("compliance_certificates", "product_admissions", "applications", "account_moves"),
            *("bank_accounts", "payment_proposals", "defaults"),
        ],
        split=NO_QUANTITY,
        distribution=NO_INCOME,
        redemption=NO_PRODUCT,
        account_move=NO_ACCOUNT,
        closed_day=RECOUNTED,
        termination=Rule(
            "An agreement or a pending application ends. The rest has no effect without its "
            "participant.",
            see=ENDS_WITH_TERMINATION.see,
        ),
    ),
    OpenRecord(
        name="An item that is set aside",
        covers=["set_aside"],
        split=Rule("It only points to its item, which follows its own row."),
        distribution=NO_INCOME,
        redemption=NO_PRODUCT,
        account_move=NO_ACCOUNT,
        closed_day=RECOUNTED,
        termination=Rule("It is the depository's own."),
    ),
    OpenRecord(
        name="Any other request, such as an entry that awaits its second signature",
        covers=[Request],
        split=Effect("It lapses if it has a figure in the old units.", before=_lapse_others),
        distribution=NO_INCOME,
        redemption=Effect(
            "It lapses.",
            before=lambda act, paid: converting.tell_of_redemption(act, _others(paid.product_id)),
        ),
        account_move=ENDS_WITH_A_MOVE,
        closed_day=DATE_MOVES,
        termination=Rule("It is checked again when it is signed, and is then refused."),
    ),
]
