"""Views for a new request: the menu of kinds, the form, and the form's live preview."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from django import forms
from django.http import Http404, HttpResponse
from django.shortcuts import render
from django.utils.translation import gettext_lazy as _

from cash.withdrawals import withdrawable_minor
from core import effects, site
from core.documents import Block, Facts, Note
from core.fields import Field
from core.messages import Translatable, cite_rule, label_for, msg
from core.money import Money
from core.refusals import Busy, Refusal
from depository.fields import AccountField, Currency, ProductField
from depository.models import Request
from depository.requests import permissions, submission
from depository.requests.field_input import REFERENCE
from depository.requests.kinds import KINDS, Kind
from depository.requests.outcomes import Observer
from depository.requests.references import new_reference
from ledger.balances import free
from operations.forecast import cash_positions
from operations.previews import forms as previews
from web.common import form_sections
from web.common.forms import FieldsForm
from web.common.page_context import PageContext

MOST_USED, RECENT = 6, 500
# These come first until a sender has habits of its own.
USUAL = (
    "instructions",
    "transfers",
    "withdrawals",
    "repos",
    "cash_credits",
    "nominee_accounts",
    "lodgements",
    "trades",
    "prices",
)


def menu(ctx: PageContext) -> HttpResponse:
    sent = Request.objects.filter(sender=ctx.actor.party).order_by("-pk")
    uses = Counter([*USUAL, *sent.values_list("kind", flat=True)[:RECENT]])
    entries = [
        {
            "name": kind.name,
            "title": kind.title,
            "group": str(kind.group),
            "code": str(cite_rule(kind.form_code)),
        }
        for kind in sorted(permissions.kinds_for(ctx.actor), key=lambda kind: -uses[kind.name])
        if permissions.is_offered(ctx.act, kind)
    ]
    groups = defaultdict(list)
    for entry in entries:
        groups[entry["group"]].append(entry)
    return ctx.page(
        "pages/menu.html",
        _("New request"),
        groups=list(groups.items()),
        most_used=entries[:MOST_USED],
    )


def new_request(ctx: PageContext, name: str) -> HttpResponse:
    kind = _kind(ctx, name)
    form = form_for(ctx, kind)
    if form.is_bound and form.is_valid():
        try:
            row, is_duplicate = submission.submit(
                ctx.actor,
                site.now(),
                kind,
                form.texts(),
                form.attached(),
                _as_previewed(ctx, form.texts()),
            )
        except Refusal as refusal:
            form.refuse(refusal)
        else:
            row.refresh_from_db()
            outcome = {
                "reference": row.reference,
                "status": label_for(kind.shown_status(row.status)),
            }
            text = msg("{reference} is received. Status: {status}.", **outcome)
            return ctx.redirect(
                row.link,
                msg("{reference} was received already.", **outcome) if is_duplicate else text,
            )
    title = kind.full_title()
    return ctx.page(
        "pages/form.html", title, form=form, guidance=kind.guidance, kind_name=kind.name
    )


def form_for(ctx: PageContext, kind: type[Kind]) -> FieldsForm:
    request = ctx.request
    form = FieldsForm(
        ctx.actor,
        ctx.act.day,
        [*kind.inputs, REFERENCE],
        kind.documents_on_form(),
        data=request.POST if ctx.is_post else None,
        files=request.FILES if ctx.is_post else None,
        # The reference is generated with the form, so that submitting twice is idempotent.
        initial={"reference": new_reference(), **request.GET.dict()},
    )
    for column, text in kind.presets(ctx.actor).items():
        form.fields[column].widget, form.initial[column] = forms.HiddenInput(), text
    for column, values in kind.form_options(ctx.act).items():
        form.offer_only(column, values)
    if not kind.has_reference:
        form.fields["reference"].widget = forms.HiddenInput()
    form_sections.divide(form, kind.name)
    return form


def form_preview(ctx: PageContext, name: str) -> HttpResponse:
    """The preview panel beside a form, which is refreshed as the form is filled in."""
    kind = _kind(ctx, name)
    texts = form_for(ctx, kind).texts()
    blocks: list[Block] = []
    seen = ""
    if balances := _balances(ctx, kind.inputs, texts):
        blocks.append(Facts(_("Your balance"), balances))
    if ctx.is_post and all(texts[field.column] for field in kind.inputs if field.required):
        try:
            found = previews.preview(ctx.actor, site.now(), kind, texts)
            blocks += found.blocks()
            seen = f"{effects.digest(texts)}:{found.digest}"
        except Busy as busy:
            blocks.append(Note(busy.phrase, warning=True))
        except Refusal as refusal:
            blocks += [Note(one.labelled(kind.labels()), warning=True) for one in refusal.faults]
    context = {"ctx": ctx, "blocks": blocks, "seen": seen}
    return render(ctx.request, "pages/form_preview.html", context)


def _as_previewed(ctx: PageContext, texts: Mapping[str, str]) -> Observer | None:
    """Hold the submission to its preview, if the preview was made from these same values."""
    typed, _colon, digest = str(ctx.request.POST.get("seen", "")).partition(":")
    return previews.digest_guard(digest) if digest and typed == effects.digest(texts) else None


def _kind(ctx: PageContext, name: str) -> type[Kind]:
    if name not in KINDS:
        raise Http404
    if KINDS[name] not in permissions.kinds_for(ctx.actor):
        raise ctx.deny()
    return KINDS[name]


def _balances(
    ctx: PageContext, fields: Sequence[Field[Any]], texts: Mapping[str, str]
) -> list[tuple[Translatable, object]]:
    """The actor's own free balances in whatever has been chosen so far."""
    chosen: dict[type, list[Any]] = defaultdict(list)
    for field in fields:
        with suppress(Refusal):
            if isinstance(field, AccountField | ProductField | Currency) and (
                value := field.clean(texts[field.column])
            ):
                chosen[type(field)].append(value)
    party = ctx.actor.party
    found: list[tuple[Translatable, object]] = [
        (msg("Free on {account}", account=account), free(account.code, product.isin))
        for account in chosen[AccountField]
        for product in chosen[ProductField]
        if account.participant_id == party
    ]
    for currency in [] if ctx.actor.is_staff else chosen[Currency]:
        found.append((_("Free cash"), Money(free(party, currency), currency)))
        limit = withdrawable_minor(ctx.act, party, currency)
        found.append((_("Can be withdrawn"), Money(limit, currency)))
        own = [
            one for one in cash_positions.positions_for(ctx.act, party) if one.currency == currency
        ]
        if (needed := max((one.needed_minor for one in own), default=0)) > 0:
            spare = Money(max(0, min(limit, free(party, currency) - needed)), currency)
            found.append((_("Of that, not needed for the coming days"), spare))
        found += [
            (msg("Still to fund by {day}", day=one.day), one.to_fund)
            for one in cash_positions.shortfalls(own)
        ]
    return found
