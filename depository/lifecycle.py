"""How splits, distributions and other events affect the register's open records.

See depository/open_records.py.
"""

from core.acts import Act
from core.fields import Price, Quantity
from corporate.models import Distribution
from depository import open_records, pledges, request_conversion
from depository.kinds.security_interests import SecurityInterest
from depository.models import Pledge, Request, Split, TransferOrder
from depository.models.pledges import DISCHARGED, IN_FORCE
from depository.open_records import OpenRecord, Treatment, TreatmentHook
from depository.requests.kinds import LAPSED, Kind
from depository.requests.loading import load_all

NO_QUANTITY = Treatment("Unaffected: it has no quantity or price.")
NO_INCOME = Treatment("Unaffected: it neither earns nor owes income.")
NO_PRODUCT = Treatment("Unaffected: it names no security.")
NO_ACCOUNT = Treatment("Unaffected: it belongs to the participant, not to an account.")
NO_DATE = Treatment("Unaffected: it has no due date.")
DATE_MOVES = Treatment(
    "Its date moves to the next open day.", see="depository.calendar_changes.move_off_closed_day"
)
RECOUNTED = Treatment(
    "Its deadline is recalculated.", see="depository.calendar_changes.recount_deadlines"
)
BARS_A_MOVE = Treatment(
    "The account cannot move while this is open.",
    see="operations.membership.account_moves.MovePlan.require_free",
)
ENDS_WITH_A_MOVE = Treatment(
    "It is cancelled.", see="operations.membership.account_moves.move_accounts"
)
BARS_TERMINATION = Treatment(
    "The participant cannot be terminated while this is open.",
    see="operations.kinds.closures.ParticipantStatusChange.check",
)
ENDS_WITH_TERMINATION = Treatment(
    "It ends when the participant is terminated.",
    see="operations.kinds.closures.ParticipantStatusChange.start",
)


def lapse_on_redemption(*kinds: str) -> TreatmentHook[Distribution]:
    return TreatmentHook("It lapses.", before=request_conversion.redemption_handler(*kinds))


def round_down_on_split(*kinds: str) -> TreatmentHook[Split]:
    says = "Its quantity is converted, and it lapses if none is left."
    return TreatmentHook(says, before=request_conversion.split_handler(*kinds))


def _convert_pledges(act: Act, split: Split) -> None:
    for request in request_conversion.open_requests(split.isin, SecurityInterest):
        if request.status not in IN_FORCE:
            request_conversion.convert_quantities(act, split, [request])
            continue
        pledge = request.record
        if not split.quantity(pledge.locked):
            pledges.discharge(act, pledge, pledge.locked)
            continue
        if request.under_notice and not split.quantity(request.under_notice):
            pledges.end_notice_behind_discharge(
                act, pledge, request_conversion.below_one_unit_note()
            )
        if pledge.asked and not split.quantity(pledge.asked):
            pledges.reject_pending_step(
                act, pledge, DISCHARGED, request_conversion.below_one_unit_note()
            )
        request_conversion.restate(split, pledge, ["quantity", "locked", "asked"])
        request_conversion.restate(split, request, ["quantity", "under_notice"])
        request.add_note(act, request_conversion.split_note(split))


def _others(isin: str) -> list[Kind]:
    kinds = [name for row in open_records.table() for name in row.covers if isinstance(name, str)]
    rows = Request.objects.filter(is_open=True, data__isin=isin).exclude(kind__in=kinds)
    return load_all(rows.order_by("pk"))


def _lapse_others(act: Act, split: Split) -> None:
    for request in _others(split.isin):
        has_figures = any(isinstance(field, Quantity | Price) for field, _ in request.filled())
        if has_figures and request.at.date() <= split.record_date:
            request.abandon(act, LAPSED, request_conversion.resend_note())


ROWS = [
    OpenRecord(
        name="A waiting transfer",
        covers=[TransferOrder, "transfers"],
        split=round_down_on_split("transfers"),
        distribution=Treatment(
            "The income goes to whoever holds the securities on the record date."
        ),
        redemption=lapse_on_redemption("transfers"),
        account_move=ENDS_WITH_A_MOVE,
        closed_day=DATE_MOVES,
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="A lodgement or an uplift",
        covers=["lodgements", "uplifts"],
        split=round_down_on_split("lodgements", "uplifts"),
        distribution=Treatment(
            "Securities on the account earn the income, even if they are locked."
        ),
        redemption=lapse_on_redemption("lodgements", "uplifts"),
        account_move=Treatment(
            "It is cancelled. Once it is with the registry, it prevents the move instead.",
            see=BARS_A_MOVE.see,
        ),
        closed_day=RECOUNTED,
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="A pledge",
        covers=[Pledge, "security_interests"],
        split=TreatmentHook(
            "The pledge and any notice of enforcement are converted. Either ends if it rounds to "
            "zero.",
            before=_convert_pledges,
        ),
        distribution=Treatment("The income goes to the debtor."),
        redemption=TreatmentHook(
            "It is discharged.", before=request_conversion.redemption_handler("security_interests")
        ),
        account_move=Treatment(
            "It continues on the new account.",
            see="operations.membership.account_moves.move_accounts",
        ),
        closed_day=Treatment(
            "The date of any enforcement is recalculated.", see="depository.pledges.recount_notices"
        ),
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="A market maker's registration",
        covers=["market_maker_registrations"],
        split=NO_QUANTITY,
        distribution=NO_INCOME,
        redemption=lapse_on_redemption("market_maker_registrations"),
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
        termination=Treatment(
            "An agreement or a pending application ends. The others have no effect once the "
            "participant is terminated.",
            see=ENDS_WITH_TERMINATION.see,
        ),
    ),
    OpenRecord(
        name="An item in the exception queue",
        covers=["set_aside"],
        split=Treatment("It only refers to another record, which has its own row in this table."),
        distribution=NO_INCOME,
        redemption=NO_PRODUCT,
        account_move=NO_ACCOUNT,
        closed_day=RECOUNTED,
        termination=Treatment("Unaffected: it belongs to the depository."),
    ),
    OpenRecord(
        name="Any other request, such as an entry that awaits its second signature",
        covers=[Request],
        split=TreatmentHook("It lapses if it has a figure in the old units.", before=_lapse_others),
        distribution=NO_INCOME,
        redemption=TreatmentHook(
            "It lapses.",
            before=lambda act, paid: request_conversion.apply_redemption(
                act, _others(paid.product_id)
            ),
        ),
        account_move=ENDS_WITH_A_MOVE,
        closed_day=DATE_MOVES,
        termination=Treatment("It is checked again when it is signed, and is then refused."),
    ),
]
