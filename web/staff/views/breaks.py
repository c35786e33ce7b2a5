"""The page of a reconciliation with the bank or a registry, for investigating and resolving a
break.
"""

from datetime import date, time

from django.db.models import F, Q, QuerySet
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from cash import reconciliation
from cash.kinds.breaks import BreakResolution
from cash.models import BankEntry, Reconciliation
from core.calendar import DAY
from core.clock import combine
from core.documents import Badge, Block, Buttons, Document, Facts, Link, Note, Table
from core.messages import Translatable, label_for, msg
from core.money import figure
from depository.models import Request
from depository.requests.kinds import UNSIGNED
from ledger.book_types import is_cash, named_holder
from ledger.journal import display_quantity
from ledger.models import Posting
from web.common.page_context import PageContext
from web.common.responses import render_document
from web.common.views.requests import history_table

MOST_ROWS = 5000
SAME_SIZE = _("Equals the difference")


def page(ctx: PageContext, number: int) -> HttpResponse:
    one = get_object_or_404(Reconciliation.with_status(), pk=number)
    of_the_asset = Reconciliation.objects.filter(asset=one.asset).order_by("day", "pk")
    agreed = of_the_asset.filter(day__lt=one.day, theirs=F("ours")).last()
    latest = of_the_asset.last()
    unsigned = BreakResolution.stored(UNSIGNED, **{"break": one}).filter(is_open=True).first()
    standing = [
        (_("Status"), Badge(vars(one)["status"])),
        (
            _("Last reconciled without a break"),
            Link(agreed.day, "reconciliation", agreed.pk) if agreed else _("never"),
        ),
        (_("Latest reconciliation"), latest.link if latest and latest != one else None),
        (_("Resolution awaiting a second signature"), unsigned and unsigned.link),
    ]
    figures = reconciliation.comparison_facts(one)
    blocks: list[Block] = [Facts("", [*(pair for pair in standing if pair[1]), *figures.pairs])]
    if one.difference and ctx.actor.may_write:
        is_open = not (unsigned or one.remarks.filter(resolves=True).exists())
        blocks.append(Buttons(_steps(one, is_open=is_open)))
    if one.difference:
        blocks.append(history_table(ctx.act, str(one)))
    first_day = agreed.day + DAY if agreed else None
    if is_cash(one.asset):
        blocks += _bank_entries(one, first_day)
    postings, end = _postings(one), combine(one.day + DAY, time())
    until = postings.filter(entry__at__lt=end)
    if first_day:
        until = until.filter(entry__at__gte=combine(first_day, time()))
    blocks += _movements(_("Ledger movements since the balances last agreed"), one, until)
    after = postings.filter(entry__at__gte=end)
    blocks += _movements(_("The ledger's movements after that day"), one, after)
    return render_document(ctx, Document(msg("Reconciliation {number}", number=str(one)), blocks))


def _steps(one: Reconciliation, *, is_open: bool) -> list[Link]:
    links = [Link(_("Add a note"), "new", "break_notes", {"break": str(one)})]
    if is_open:
        links.append(Link(_("Resolve"), "new", "break_resolutions", {"break": str(one)}))
    if is_open and is_cash(one.asset):
        links += [
            Link(_("Upload a bank statement"), "new_upload", query={"kind": "bank_statement"}),
            Link(_("Bank credit"), "new", "cash_credits", {"currency": one.asset}),
        ]
    elif is_open:
        again = {"isin": one.asset, "date": one.day.isoformat()}
        links += [
            Link(_("Reconcile again"), "new", "registry_holdings", again),
            Link(_("Requests in this security"), "product", one.asset),
        ]
    return links


def _postings(one: Reconciliation) -> QuerySet[Posting]:
    """Postings into or out of the depository, since only those change its total."""
    contra = reconciliation.contra_of(one.asset)
    return Posting.objects.filter(Q(source=contra) | Q(destination=contra), asset=one.asset)


def _movements(
    title: Translatable, one: Reconciliation, postings: QuerySet[Posting]
) -> list[Block]:
    contra = reconciliation.contra_of(one.asset)
    shown = list(postings.select_related("entry").order_by("-pk")[:MOST_ROWS])
    requests = Request.objects.filter(reference__any=[p.entry.reference for p in shown])
    links: dict[str, list[Link]] = {}
    for row in requests.only("reference"):
        links.setdefault(row.reference, []).append(row.link)
    rows = []
    for posting in shown:
        comes_in, reference = posting.source == contra, posting.entry.reference
        named = links.get(reference, [])  # Two participants may use one reference.
        rows.append(
            (
                posting.entry.at,
                label_for(posting.entry.cause),
                named[0] if len(named) == 1 else reference,
                named_holder(posting.destination if comes_in else posting.source, one.asset),
                display_quantity(one.asset, posting.quantity if comes_in else -posting.quantity),
                SAME_SIZE if posting.quantity == abs(one.difference) else "",
            )
        )
    columns = [_("Time"), _("Cause"), _("Reference"), _("Account"), _("Change"), _("Note")]
    return _capped(Table(title, columns, rows, _("None.")), postings)


def _bank_entries(one: Reconciliation, first_day: date | None) -> list[Block]:
    days = (first_day or date.min, one.day)
    entries = BankEntry.objects.filter(currency=one.asset, booked_on__range=days, is_void=False)
    rows = [
        (
            entry.booked_on,
            Link(str(entry), "list", "suspense") if entry.unexplained_minor else str(entry),
            entry.text,
            figure(entry.amount_minor, entry.currency),
            figure(entry.unexplained_minor, entry.currency),
            SAME_SIZE if abs(entry.amount_minor) == abs(one.difference) else "",
        )
        for entry in entries.order_by("-pk")[:MOST_ROWS]
    ]
    columns = [_("Date"), _("Bank entry"), _("Text"), _("Amount"), _("Unallocated"), _("Note")]
    title = _("Bank entries since the balances last agreed")
    return _capped(Table(title, columns, rows, _("None.")), entries)


def _capped(table: Table, all_rows: QuerySet[Posting] | QuerySet[BankEntry]) -> list[Block]:
    if len(table.rows) < MOST_ROWS:
        return [table]
    text = msg("These are the latest {shown} of {count}.", shown=MOST_ROWS, count=all_rows.count())
    return [table, Note(text)]
