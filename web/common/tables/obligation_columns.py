"""The columns of the lists of obligations. A participant sees each from its own side."""

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Badge, Named
from core.messages import label_for
from operations.forecast import unsettled_reasons
from settlement.matching import DELIVER, RECEIVE
from settlement.models import PENDING, UNSETTLED, Obligation
from web.common.listing import (
    Column,
    computed_column,
    field_column,
    file_only,
    money_column,
    named_column,
    number_column,
    page_only,
    status_column,
)


def short_status(one: Obligation, act: Act) -> Badge:
    """The status or, while it is pending, the gist of the reason that its page gives in full."""
    if one.status != PENDING:
        return Badge(one.status)
    match unsettled_reasons.unsettled_reason(act, one, act.actor.party).iso_code:
        case "LACK":
            return Badge("short_of_securities")
        case "MONY":
            return Badge("short_of_cash")
        case "CLAC" | "CMON":
            return Badge("counterparty_short")
        case "PREA" | "PRCY":
            return Badge("on_hold")
        case "CYCL":
            return Badge("on_track")
        case "FUTU" if one.settlement_date and one.settlement_date > act.day:
            return Badge("on_track")
    return Badge("waiting")


def _side(one: Obligation, act: Act) -> object:
    party = act.actor.party
    if one.seller == one.buyer:
        return label_for("both_sides")
    if one.is_payment or one.is_redeemed:
        paying_side = one.buyer if one.has_agent else one.payer
        return label_for("pay" if party == paying_side else "get_paid")
    return label_for(DELIVER if party == one.seller else RECEIVE)


def _own_accounts(one: Obligation, act: Act) -> object:
    sides = ((one.seller, one.seller_account), (one.buyer, one.buyer_account))
    return [Named.of("account", code) for party, code in sides if code and party == act.actor.party]


def _counterparty(one: Obligation, act: Act) -> object:
    return Named.of("participant", one.buyer if one.seller == act.actor.party else one.seller)


def _why(one: Obligation, act: Act) -> object:
    if one.status not in UNSETTLED:
        return None
    reason = unsettled_reasons.unsettled_reason(act, one, act.actor.party)
    return [reason.sentence, reason.cure] if reason.cure else reason.sentence


def _if_delivered(one: Obligation, value: object) -> object:
    return None if one.is_payment else value


OBLIGATION_COLUMNS = [
    computed_column("obligation", _("Obligation"), lambda one: one.link, "reference"),
    *page_only(
        Column("side", _("Side"), _side, portal_only=True),
        Column("account", _("Account"), _own_accounts, portal_only=True, has_names=True),
        Column("counterparty", _("Counterparty"), _counterparty, portal_only=True, has_names=True),
        named_column("seller", _("Seller or payee"), "participant", staff_only=True),
        named_column("buyer", _("Buyer or payer"), "participant", staff_only=True),
        named_column("isin", _("Security"), "product"),
        computed_column(
            "quantity",
            _("Quantity"),
            lambda one: _if_delivered(one, one.quantity),
            "quantity",
            numeric=True,
        ),
        computed_column(
            "price", _("Price"), lambda one: _if_delivered(one, one.price), "price", numeric=True
        ),
        computed_column("amount", _("Amount"), lambda one: one.money, "amount_minor", numeric=True),
        computed_column("trade_date", _("Traded"), lambda one: one.trade_date, "traded_at"),
        field_column("settlement_date", _("Due")),
        Column("status", _("Status"), short_status, "status"),
    ),
    *file_only(
        field_column("seller", _("Seller")),
        field_column("buyer", _("Buyer")),
        field_column("isin", "ISIN"),
        number_column("quantity", _("Quantity")),
        field_column("currency", _("Currency")),
        money_column("amount", _("Amount")),
        field_column("settlement_date", _("Due")),
        status_column(),
        Column("why", _("Why it is unsettled"), _why),
        Column("side", _("Side"), _side, portal_only=True),
        Column("account", _("Account"), _own_accounts, portal_only=True),
        number_column("price", _("Price")),
        computed_column("trade_date", _("Traded"), lambda one: one.trade_date),
    ),
]
