"""The go-live checklist for a new depository. Items are ticked from the data, never by hand."""

from typing import NamedTuple

from django.conf import settings
from django.http.response import HttpResponseBase
from django.utils.translation import gettext_lazy as _

from billing.models import Fee, LegalDetails
from cash.models import NomineeAccount
from core.actors import CSD, Role
from core.acts import Act
from core.documents import Badge, Block, Buttons, Link, Note, Table
from core.messages import Translatable, msg
from core.models import DeclaredDay, ParameterValue
from core.money import KZT
from core.parameters import PARAMETERS
from depository.models import Participant, Product, Rate, User
from depository.notifications import outbox
from operations.monitoring import backup_status
from web.common.page_context import PageContext
from web.common.responses import table_download

PAGE = Link(_("Going live"), "going_live")


class ChecklistItem(NamedTuple):
    link: Link
    is_done: bool
    # What is left to do.
    advice: Translatable


def page(ctx: PageContext) -> HttpResponseBase:
    act = ctx.act
    if ctx.request.GET.get("format") == "csv":
        rows = [(name, PARAMETERS[name].default) for name in _unconfirmed()]
        return table_download("parameters", "csv", ["name", "value"], rows)
    return ctx.page(
        "pages/document.html", _("Going live"), blocks=checklist(act), no_downloads=True
    )


def checklist(act: Act) -> list[Block]:
    found = items(act)
    rows = [
        (one.link, Badge("done" if one.is_done else "to_do"), "" if one.is_done else one.advice)
        for one in found
    ]
    title = msg("Done: {done} of {count}", done=sum(one.is_done for one in found), count=len(found))
    blocks: list[Block] = [Table(title, [_("Item"), _("Status"), _("Next step")], rows)]
    if _unconfirmed():
        download = Link(
            _("Assumed parameters, as a file to import"), PAGE.route, None, {"format": "csv"}
        )
        blocks.append(Buttons([download]))
    return blocks


def control_room_blocks(act: Act) -> list[Block]:
    """The whole list while the depository is empty, and a reminder after that."""
    if not Participant.objects.exists():
        return [Note(_("This depository is empty, and not ready."), warning=True), *checklist(act)]
    if not settings.DEMO and (left := sum(not one.is_done for one in items(act))):
        text = msg("Left to do for going live: {count}", count=left)
        return [Buttons([Link(text, PAGE.route)])]
    return []


def items(act: Act) -> list[ChecklistItem]:
    def form(title: Translatable, kind: str, listing: str, **filled: str) -> Link:
        if act.actor.may_write:
            return Link(title, "new", kind, filled)
        return Link(title, "list", listing)

    # A supervisor who has not set a password yet cannot countersign.
    supervisors = User.objects.filter(role=Role.SUPERVISOR, is_active=True)
    in_use = set(Product.objects.order_by().values_list("currency", flat=True).distinct())
    unbanked = sorted({KZT, *in_use} - set(NomineeAccount.objects.values_list("pk", flat=True)))
    unrated = sorted(in_use - set(Rate.all_at(act.at)))
    unconfirmed = _unconfirmed()
    return [
        ChecklistItem(
            Link(_("A second supervisor"), "list", "users"),
            sum(one.has_usable_password() for one in supervisors) > 1,
            _("Changes to rules and users need two. On the server, run create_supervisor."),
        ),
        ChecklistItem(
            form(_("The depository's details for invoices"), "legal_details", "invoices"),
            LegalDetails.objects.filter(pk=CSD).exists(),
            _("Enter its legal name, BIN and address."),
        ),
        ChecklistItem(
            form(_("Bank accounts"), "settlement_bank_accounts", "bank_entries"),
            not unbanked,
            msg("Record the depository's account in: {currencies}.", currencies=unbanked),
        ),
        ChecklistItem(
            Link(_("Assumed parameters"), "parameters"),
            not unconfirmed,
            msg(
                "Set each one, even if you keep its default. Left: {count}.", count=len(unconfirmed)
            ),
        ),
        ChecklistItem(
            Link(_("Fee schedule"), "list", "fees"),
            Fee.objects.exists(),
            _("Set the fees. If everything is free, set one to zero."),
        ),
        ChecklistItem(
            Link(_("Participants and securities"), "list", "participants"),
            bool(in_use) and Participant.objects.exists(),
            _("Import the participants, accounts, securities and opening balances."),
        ),
        ChecklistItem(
            Link(_("Exchange rates"), "list", "rates"),
            bool(in_use) and not unrated,
            msg("Enter a rate for: {currencies}.", currencies=unrated)
            if in_use
            else _("Each security's currency needs a rate. Register the securities first."),
        ),
        ChecklistItem(
            Link(_("Holidays and cut-off times"), "calendar"),
            DeclaredDay.objects.exists(),
            _(
                "Add the transferred days off under Holidays. If none is missing, confirm any "
                "holiday."
            ),
        ),
        ChecklistItem(Link(_("E-mail"), "mail"), outbox.has_delivered(), _mail_advice()),
        ChecklistItem(
            Link(_("A verified backup"), "list", "audit", {"q": backup_status.VERIFYING}),
            backup_status.is_verified(),
            _(
                "The first nightly backup is restored and audited. To do that now, run backup "
                "--verify."
            ),
        ),
    ]


def _unconfirmed() -> list[str]:
    stated = set(ParameterValue.objects.values_list("name", flat=True))
    return sorted(name for name, one in PARAMETERS.items() if not one.source and name not in stated)


def _mail_advice() -> Translatable:
    if outbox.has_server():
        return _("The mail server has accepted nothing yet. Send yourself a test.")
    if settings.DEMO:
        return _("The demo never sends mail.")
    return _("Set EMAIL_URL, QOIMA_MAIL_FROM and QOIMA_URL, and send yourself a test.")
