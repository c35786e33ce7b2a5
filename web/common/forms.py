"""Builds Django forms from the fields of a kind of request or of an action.

The forms only collect text. The operation validates it, as it does for every channel.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import cached_property
from typing import Any

from crispy_forms.helper import FormHelper
from django import forms
from django.db.models import Model, QuerySet
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from core import fields as core
from core.actors import Actor
from core.messages import label_for, msg
from core.refusals import Refusal
from depository.fields import (
    CURRENCIES,
    AccountField,
    Currency,
    ParticipantField,
    ProductField,
    RequestField,
)
from depository.models import Account, Participant, Product, Request
from depository.requests.attachments import MAX_BYTES, MAX_MEGABYTES, AttachedFile
from depository.requests.kinds import KINDS
from futures.fields import SeriesField
from futures.listing import trading_on
from web.common.widgets import DateInput

# With more securities or participants than this, a search box replaces the drop-down list.
MOST_CHOICES = 30
Options = list[tuple[str, object]]


def live_products() -> QuerySet[Product]:
    return Product.objects.filter(redeemed_on=None)


def live_participants() -> QuerySet[Participant]:
    return Participant.objects.exclude(status=Participant.TERMINATED)


class FieldsForm(forms.Form):
    # The layout of a long form. A short one has none.
    helper: FormHelper | None = None

    def __init__(
        self,
        actor: Actor,
        today: date,
        declared: Sequence[core.Field[Any]],
        documents: Mapping[str, tuple[object, bool]] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.actor, self.declared, self.documents = actor, declared, documents or {}
        for field in declared:
            self.fields[field.column] = _form_field(field, actor, today)
        for name, (label, required) in self.documents.items():
            self.fields[f"document_{name}"] = forms.FileField(
                label=str(label),
                required=required,
                help_text=_("Up to {limit} MB.").format(limit=MAX_MEGABYTES),
            )

    def offer_only(self, column: str, values: Iterable[object]) -> None:
        """Narrow a list of choices, or make one for a number. A search box is left as it is."""
        field = self.fields[column]
        if isinstance(field.widget, forms.Select):
            keys = {"", *values}
            default = next(one.default for one in self.declared if one.column == column)
            field.required |= bool(default) and default not in keys
            field.widget.choices = [one for one in field.widget.choices if one[0] in keys]
        elif "data-pick" not in field.widget.attrs:
            field.widget = forms.Select(choices=[("", "—"), *((one, str(one)) for one in values)])

    def texts(self) -> dict[str, str]:
        """The text of each field as a file would have it, for the operation to parse."""
        texts = {field.column: field.from_form(self._typed(field)) for field in self.declared}
        return texts | {name: keys[0] for name, keys in self._requests.items() if len(keys) == 1}

    def _typed(self, field: core.Field[Any]) -> str:
        return " ".join(self.data.getlist(field.column))  # type: ignore[attr-defined]

    @cached_property
    def _requests(self) -> dict[str, list[str]]:
        """The keys of the requests that each field may mean."""
        fields = (field for field in self.declared if isinstance(field, RequestField))
        return {one.column: _keys_meant(one, self._typed(one), self.actor) for one in fields}

    def clean(self) -> None:
        for column, keys in self._requests.items():
            if len(keys) > 1:
                text = msg("Several have that reference. Write one of: {keys}.", keys=keys)
                self.add_error(column, str(text))

    def attached(self) -> list[AttachedFile]:
        files = {name: self.cleaned_data.get(f"document_{name}") for name in self.documents}
        return [
            AttachedFile(name, file.name, file.read(MAX_BYTES + 1))
            for name, file in files.items()
            if file
        ]

    def refuse(self, refusal: Refusal) -> None:
        for fault in refusal.faults:
            name = next(
                (n for n in (fault.field, f"document_{fault.field}") if n in self.fields), None
            )
            if name and not self.fields[name].widget.is_hidden:
                self.add_error(name, str(fault.phrase))
            else:
                self.add_error(None, str(fault.labelled(core.labels_of(self.declared))))
        # No page can fill in a file input, and an optional document would be lost unnoticed.
        for name in self.files.keys() & self.fields.keys() - self.errors.keys():
            self.add_error(name, _("Choose this file again."))


def _keys_meant(field: RequestField, typed: str, actor: Actor) -> list[str]:
    """A request's page names it by its title and reference, without the sender."""
    text = core.sanitise_text(typed).strip()
    if not text:
        return []
    bare = {text.removeprefix(f"{KINDS[kind].title} ") for kind in field.kinds}
    names = {text, *bare}
    # A key comes first, since anyone may choose a reference that reads like another's key.
    references = {*names, *(name.partition("/")[2] for name in names)}
    rows = Request.seen_by(actor).filter(kind__in=field.kinds, reference__in=references)
    by_key = sorted({row.key for row in rows} & names)
    return by_key[:1] or sorted({row.key for row in rows if row.reference in names})


def _form_field(field: core.Field[Any], actor: Actor, today: date) -> forms.Field:
    common: dict[str, Any] = {
        "label": field.label,
        "help_text": field.hint,
        "required": field.required_on_form,
    }
    if isinstance(field, core.Choices):
        choices = [(option, str(label_for(option))) for option in field.options]
        return forms.MultipleChoiceField(
            choices=choices, widget=forms.CheckboxSelectMultiple, **common
        )
    if isinstance(field, ParticipantField) and field.own and not actor.is_staff:
        return forms.CharField(widget=forms.HiddenInput, initial=actor.party, **common)
    widget: forms.Widget = forms.TextInput(
        {"inputmode": "decimal"} if isinstance(field, core.Number) and not field.signed else {}
    )
    if (options := _options(field, actor, today)) is not None:
        has_blank = len(options) != 1 or not field.required
        widget = forms.Select(
            choices=[*([("", "—")] * has_blank), *((key, str(text)) for key, text in options)]
        )
    elif isinstance(field, AccountField):
        widget = _picker(actor, "accounts", _("Code, client's name or NIN"))
        if field.own and field.required and not actor.is_staff:
            common["initial"] = _only_account(actor)
    elif isinstance(field, ProductField):
        widget = _picker(actor, "products", _("ISIN or name"))
    elif isinstance(field, ParticipantField):
        widget = _picker(actor, "participants", _("Code or name"))
    elif isinstance(field, core.Date):
        widget = DateInput()
    elif isinstance(field, core.LongText):
        widget = forms.Textarea({"rows": 3})
    return forms.CharField(widget=widget, **common)


def _options(field: core.Field[Any], actor: Actor, today: date) -> Options | None:
    match field:
        case core.Choice():
            return [(option, field.shown(option)) for option in field.options]
        case core.Flag():
            return [("yes", _("yes")), ("no", _("no"))]
        case Currency():
            return [(code, code) for code in CURRENCIES.on(date.max)]
        case ProductField():
            return _if_few(live_products())
        case ParticipantField():
            return _if_few(live_participants())
        case SeriesField():
            return None if actor.is_staff else [(one.code, one) for one in trading_on(today)]
    return None


def _if_few(rows: QuerySet[Model]) -> Options | None:
    options: Options = [(one.pk, one) for one in rows[: MOST_CHOICES + 1]]
    return options if len(options) <= MOST_CHOICES else None


def _picker(actor: Actor, name: str, placeholder: object) -> forms.TextInput:
    """A text input for a code, which pickers.js turns into a search box."""
    url = reverse("admin:pick" if actor.is_staff else "portal:pick", args=[name])
    return forms.TextInput({"data-pick": url, "placeholder": placeholder, "autocomplete": "off"})


def _only_account(actor: Actor) -> str:
    own = Account.objects.filter(participant=actor.party, closed_on=None)
    codes = list(own.values_list("code", flat=True)[:2])
    return codes[0] if len(codes) == 1 else ""
