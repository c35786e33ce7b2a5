"""What a repo's page and its certificate say."""

from datetime import time, timedelta
from decimal import Decimal

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.clock import combine
from core.money import Money, to_places
from core.phrases import word
from core.sheets import Badge, Block, Buttons, Chart, Facts, Link, Note, Sheet, Table
from repo.deal import OPEN, PENDING
from repo.markets import AIX, AUTO, BUYER, DIRECT, SELLER
from repo.revaluation import Revalued


def explain(act: Act, deal: Revalued) -> list[Block]:
    legs = list(deal.request.obligations.order_by("pk"))
    if not legs:
        return [Facts(_("The deal"), deal.figures())] if deal.units else []
    columns = [_("Obligation"), _("Settlement date"), _("Quantity"), _("Amount"), _("Status")]
    rows = [
        (leg.reference, leg.settlement_date, leg.quantity, leg.money, Badge(leg.status))
        for leg in legs
    ]
    blocks: list[Block] = [Table(_("Legs"), columns, rows)]
    if deal.call_minor and deal.called_side and deal.call_day == act.day:
        call = deal.call_notice(deal.called_side, deal.call_minor)
        blocks.insert(0, Note(call, warning=True))
    if deal.market == DIRECT:
        payments = [
            (
                one.paid_on,
                deal.party(one.side),
                Money(one.amount_minor, deal.currency),
                one.returned_on,
            )
            for one in deal.request.compensation_payments.all()
        ]
        columns = [_("Date"), _("Paid by"), _("Amount"), _("Given back on")]
        blocks += [
            _cover_chart(act, deal),
            Table(_("Compensation payments"), columns, payments, _("None.")),
        ]
    return [*blocks, Buttons(_links(act, deal))]


def certificate(deal: Revalued) -> Sheet | None:
    """Rules 19."""
    if not deal.request.obligations.exists():
        return None
    facts = [
        (_("Reference"), deal.request.key),
        (_("Market"), word(deal.market)),
        (_("Security (ISIN)"), deal.product),
        (_("Seller"), deal.account(SELLER).participant),
        (_("Seller's account"), deal.seller_account),
        (_("Buyer"), deal.account(BUYER).participant),
        (_("Buyer's account"), deal.buyer_account),
        (_("Opening date"), deal.opening_date),
        *deal.figures(),
    ]
    return Sheet(_("Repo certificate"), [Facts("", facts)])


def _links(act: Act, deal: Revalued) -> list[Link]:
    links = [Link(_("Certificate (PDF)"), "request_report", deal.request.pk)]
    if act.actor.may_write and act.actor.party in deal.sides():
        offers = {
            "repo_date_changes": (
                _("Change the closing date"),
                deal.status == OPEN and deal.market != AIX,
            ),
            "repo_annulments": (
                _("Annul the closing leg"),
                deal.status == OPEN and deal.market == DIRECT,
            ),
            "repo_substitutions": (
                _("Substitute the securities"),
                deal.status == PENDING and deal.market == AUTO,
            ),
        }
        filled = {"repo": deal.request.key}
        links += [
            Link(label, "new", kind, filled) for kind, (label, fits) in offers.items() if fits
        ]
    return links


def _cover_chart(act: Act, deal: Revalued) -> Chart:
    length = (min(act.day, deal.closing_date) - deal.opening_date).days + 1
    days = [deal.opening_date + timedelta(days=offset) for offset in range(length)]
    days = [day for day in days if act.calendar.is_business_day(day)]
    cover = [
        to_places(deal.valued(min(combine(day, time.max), act.as_of)).deficit_percent, 2)
        for day in days
    ]
    risk = deal.risk_level or Decimal(0)
    lines = [
        (_("Cover, % above or below the money lent"), cover),
        (_("The seller may call"), [risk] * len(days)),
        (_("The buyer may call"), [-risk] * len(days)),
    ]
    return Chart(_("Collateral cover against the risk level"), days, lines)
