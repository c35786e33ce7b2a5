"""The forms: choosing one, filling it in, and seeing beforehand what it would do."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from django import forms
from django.http import Http404, HttpResponse
from django.shortcuts import render
from django.utils.translation import gettext_lazy as _

from core import effects, site
from core.fields import Field
from core.money import Money
from core.phrases import Words, cited, say, word
from core.refusals import Busy, Refusal
from core.sheets import Block, Facts, Note
from depository.fields import AccountField, Currency, ProductField
from depository.requests import intake, rights
from depository.requests.kinds import KINDS, Kind
from depository.requests.outcomes import Observer
from depository.requests.reading import REFERENCE
from depository.requests.references import new_reference
from ledger.balances import free
from operations import cash_positions
from operations.previews import forms as previews
from pages.frame.forms import FieldsForm
from pages.frame.visit import Visit
from settlement.withdrawals import withdrawable


def menu(visit: Visit) -> HttpResponse:
    groups = defaultdict(list)
    for kind in rights.kinds_for(visit.actor):
        if kind.is_offered_to(visit.act):
            groups[str(kind.group)].append(
                {"name": kind.name, "title": kind.title, "code": str(cited(kind.form_code))}
            )
    ordered = sorted(groups.items(), key=lambda group: -len(group[1]))
    return visit.page("pages/menu.html", _("New request"), groups=ordered)


def new(visit: Visit, name: str) -> HttpResponse:
    kind = _kind(visit, name)
    form = form_for(visit, kind)
    if form.is_bound and form.is_valid():
        try:
            row, is_repeat = intake.submit(
                visit.actor,
                site.now(),
                kind,
                form.texts(),
                form.attached(),
                _as_previewed(visit, form.texts()),
            )
        except Refusal as refusal:
            form.refuse(refusal)
        else:
            row.refresh_from_db()
            outcome = {"reference": row.reference, "status": word(row.status)}
            text = say("{reference} is received; it is {status}.", **outcome)
            return visit.go(
                row.link, say("{reference} was received already.", **outcome) if is_repeat else text
            )
    title = kind.full_title()
    return visit.page(
        "pages/form.html", title, form=form, guidance=kind.guidance, kind_name=kind.name
    )


def form_for(visit: Visit, kind: type[Kind]) -> FieldsForm:
    request = visit.request
    form = FieldsForm(
        visit.actor,
        visit.act.day,
        [*kind.inputs, REFERENCE],
        kind.documents_on_form(),
        data=request.POST if visit.is_post else None,
        files=request.FILES if visit.is_post else None,
        # The reference is made with the form, so a second click is only a repeat.
        initial={"reference": new_reference(), **request.GET.dict()},
    )
    for column, text in kind.presets(visit.actor).items():
        form.fields[column].widget, form.initial[column] = forms.HiddenInput(), text
    if not kind.referenced:
        form.fields["reference"].widget = forms.HiddenInput()
    return form


def outlook(visit: Visit, name: str) -> HttpResponse:
    """The panel beside a form, drawn again as it is filled in."""
    kind = _kind(visit, name)
    texts = form_for(visit, kind).texts()
    blocks: list[Block] = []
    seen = ""
    if balances := _balances(visit, kind.inputs, texts):
        blocks.append(Facts(_("Your balance"), balances))
    if visit.is_post and all(texts[field.column] for field in kind.inputs if field.required):
        try:
            found = previews.preview(visit.actor, site.now(), kind, texts)
            blocks += found.blocks()
            seen = f"{effects.digest(texts)}:{found.digest}"
        except Busy as busy:
            blocks.append(Note(busy.phrase, warning=True))
        except Refusal as refusal:
            labels = {field.column: field.label for field in kind.inputs}
            for fault in refusal.faults:
                text = (
                    f"{labels[fault.field]}: {fault.phrase}"
                    if fault.field in labels
                    else str(fault)
                )
                blocks.append(Note(text, warning=True))
    context = {"visit": visit, "blocks": blocks, "seen": seen}
    return render(visit.request, "pages/form_preview.html", context)


def _as_previewed(visit: Visit, texts: Mapping[str, str]) -> Observer | None:
    """The panel binds the form only if it was drawn for what the form now says."""
    typed, _colon, digest = str(visit.request.POST.get("seen", "")).partition(":")
    return previews.held_to(digest) if digest and typed == effects.digest(texts) else None


def _kind(visit: Visit, name: str) -> type[Kind]:
    if name not in KINDS:
        raise Http404
    if KINDS[name] not in rights.kinds_for(visit.actor):
        raise visit.deny()
    return KINDS[name]


def _balances(
    visit: Visit, fields: Sequence[Field[Any]], texts: Mapping[str, str]
) -> list[tuple[Words, object]]:
    """The actor's own free balances in whatever has been chosen so far."""
    chosen: dict[type, list[Any]] = defaultdict(list)
    for field in fields:
        with suppress(Refusal):
            if isinstance(field, AccountField | ProductField | Currency) and (
                value := field.read_one(texts[field.column])
            ):
                chosen[type(field)].append(value)
    party = visit.actor.party
    found: list[tuple[Words, object]] = [
        (say("Free on {account}", account=account), free(account.code, product.isin))
        for account in chosen[AccountField]
        for product in chosen[ProductField]
        if account.participant_id == party
    ]
    for currency in [] if visit.actor.is_staff else chosen[Currency]:
        found.append((_("Free cash"), Money(free(party, currency), currency)))
        limit = withdrawable(visit.act, party, currency)
        found.append((_("Can be withdrawn"), Money(limit, currency)))
        own = [one for one in cash_positions.of_party(visit.act, party) if one.currency == currency]
        if (needed := max((one.needed_minor for one in own), default=0)) > 0:
            spare = Money(max(0, min(limit, free(party, currency) - needed)), currency)
            found.append((_("Of that, not needed for the coming days"), spare))
        found += [
            (say("Still to fund by {day}", day=one.day), one.to_fund)
            for one in cash_positions.shortfalls(own)
        ]
    return found
