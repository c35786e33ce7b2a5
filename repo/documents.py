"""Builds a repo's page and its certificate."""

from datetime import time, timedelta
from decimal import Decimal
from fractions import Fraction

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.clock import combine
from core.documents import Badge, Block, Buttons, Chart, Document, Facts, Link, Note, Table
from core.messages import Translatable, label_for
from core.money import to_places
from repo import legs, margin_calls
from repo.markets import AIX, AUTO, BUYER, DIRECT, SELLER
from repo.models import OPEN, PENDING, Repo


def deal_facts(repo: Repo) -> Facts:
    return Facts(_("The deal"), figures(repo))


def explain(act: Act, repo: Repo) -> list[Block]:
    if not repo.opening_leg_id:
        return [deal_facts(repo)]
    columns = [_("Obligation"), _("Settlement date"), _("Quantity"), _("Amount"), _("Status")]
    rows = [
        (leg.link, leg.settlement_date, leg.quantity, leg.money, Badge(leg.status))
        for leg in (legs.opening(repo), legs.closing(repo))
    ]
    blocks: list[Block] = [Table(_("Legs"), columns, rows)]
    if (
        repo.called_side
        and (deadline := margin_calls.payment_deadline(act, repo))
        and deadline.date() >= act.day
    ):
        blocks.insert(0, Note(margin_calls.call_notice(act, repo), warning=True))
    if repo.market == DIRECT:
        payments = [
            (
                one.paid_on,
                repo.party(one.side),
                repo.money(one.amount_minor),
                one.returned_on,
            )
            for one in repo.payments
        ]
        columns = [_("Date"), _("Paid by"), _("Amount"), _("Returned on")]
        blocks += [
            _cover_chart(act, repo),
            Table(_("Compensation payments"), columns, payments, _("None.")),
        ]
    return [*blocks, Buttons(_links(act, repo))]


def certificate(repo: Repo) -> Document | None:
    """The repo certificate (Rules 19)."""
    if not repo.opening_leg_id:
        return None
    facts = [
        (_("Reference"), repo.workflow.request.key),
        (_("Market"), label_for(repo.market)),
        (_("Security (ISIN)"), repo.product),
        (_("Seller"), repo.account(SELLER).participant),
        (_("Seller's account"), repo.seller_account),
        (_("Buyer"), repo.account(BUYER).participant),
        (_("Buyer's account"), repo.buyer_account),
        (_("Opening date"), repo.opening_date),
        *figures(repo),
    ]
    return Document(_("Repo certificate"), [Facts("", facts)])


def figures(repo: Repo) -> list[tuple[Translatable, object]]:
    """The figures as they were agreed, whatever splits there have been since."""
    units, opening_price, _given = repo.struck
    since = [(_("Securities after reorganisations"), repo.units)] * (units != repo.units)
    return [
        (_("Securities in the repo"), units),
        *since,
        (_("Opening price"), opening_price),
        (_("Opening amount"), repo.money(repo.opening_minor)),
        (_("Rate, % a year"), to_places(repo.exact_rate, 4)),
        (_("Closing date"), repo.closing_date),
        (_("Closing price"), to_places(Fraction(repo.closing_minor, 100 * units), 4)),
        (_("Closing amount"), repo.money(repo.closing_minor)),
    ]


def _links(act: Act, repo: Repo) -> list[Link]:
    links = [Link(_("Certificate (PDF)"), "request_report", repo.workflow.request.pk)]
    if act.actor.may_write and act.actor.party in repo.sides():
        offers = {
            "repo_date_changes": (
                _("Change the closing date"),
                repo.status == OPEN and repo.market != AIX,
            ),
            "repo_annulments": (
                _("Annul the closing leg"),
                repo.status == OPEN and repo.market == DIRECT,
            ),
            "repo_substitutions": (
                _("Substitute the securities"),
                repo.status == PENDING and repo.market == AUTO,
            ),
        }
        filled = {"repo": repo.workflow.request.key}
        links += [
            Link(label, "new", kind, filled) for kind, (label, fits) in offers.items() if fits
        ]
    return links


def _cover_chart(act: Act, repo: Repo) -> Chart:
    length = (min(act.day, repo.closing_date) - repo.opening_date).days + 1
    days = [repo.opening_date + timedelta(days=offset) for offset in range(length)]
    days = [day for day in days if act.calendar.is_business_day(day)]
    cover = [
        to_places(
            margin_calls.value_collateral(
                repo, min(combine(day, time.max), act.as_of)
            ).deficit_percent,
            2,
        )
        for day in days
    ]
    risk = repo.risk_level or Decimal(0)
    lines = [
        (_("Cover, % above or below the money lent"), cover),
        (_("The seller may call"), [risk] * len(days)),
        (_("The buyer may call"), [-risk] * len(days)),
    ]
    return Chart(_("Collateral cover against the risk level"), days, lines)
