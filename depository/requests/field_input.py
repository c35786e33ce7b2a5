"""Parses the text of forms and files into requests, naming the column of every error."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

from django.db.models import Model
from django.utils.translation import gettext_lazy as _

from core import currency_symbols
from core.fields import Amount, Field, Number, Reference, sanitise_text
from core.money import KZT
from core.refusals import Invalid, Refusal, primary_refusal
from depository.models import Request
from depository.requests.kinds import KINDS, Kind

K = TypeVar("K", bound=Kind)

REFERENCE = Reference(
    _("Your reference"),
    column="reference",
    hint=_("If you send the same reference twice, the duplicate is ignored."),
)


class Row(NamedTuple):
    line: int
    at: datetime
    cells: Sequence[str]


def fields_of(kind: type[Kind]) -> list[Field[Any]]:
    """The columns of the kind's file."""
    return [REFERENCE, *kind.inputs] if kind.has_reference else kind.inputs


def read_values(
    fields: Collection[Field[Any]], texts: Mapping[str, str], about: Kind | None = None
) -> dict[str, Any]:
    """`about` is the request that the values belong to, whose currency a sum may bear."""
    values, faults, signed = {}, [], []
    for stray in sorted(texts.keys() - {field.column for field in fields}):
        faults.append(Invalid("There is no such field.").about(sanitise_text(stray)))
    for field in fields:
        text = texts.get(field.column, "")
        if about and isinstance(field, Number) and field.is_money:
            text, sign = currency_symbols.split_symbol(text.strip())
            signed += [(field, sign)] if sign else []
        try:
            values[field.name] = field.clean(text)
        except Refusal as refusal:
            faults.append(refusal.about(field.column))
    if faults:
        raise primary_refusal(faults)
    if about:
        for field, sign in signed:
            _require_currency(field, sign, _values_of(about) | values)
    return values


def _values_of(request: Kind) -> dict[str, object]:
    return {field.name: vars(request).get(field.name) for field in request.stored_fields}


def _require_currency(field: Number[Any], sign: str, values: Mapping[str, object]) -> None:
    if not (currency := field.currency or _currency_in(values)):
        raise Invalid("Write it without “{sign}”.", field=field.column, sign=sign)
    if not currency_symbols.symbol_matches(sign, currency):
        raise Invalid(
            "It is marked “{sign}”, but must be in {currency}.",
            field=field.column,
            sign=sign,
            currency=currency,
        )


def _currency_in(values: Mapping[str, object]) -> str:
    """The currency that a request states, or that of what it names, if that can be known."""
    if stated := values.get("currency"):
        return str(stated)
    for named in values.values():
        if isinstance(named, Request) and named.kind in KINDS:
            named = vars(KINDS[named.kind].of(named)).get("product")
        if isinstance(named, Model) and (currency := getattr(named, "currency", "")):
            return currency
    # An obligation may be in any currency. Fees and futures are in tenge.
    return "" if "obligation" in values else KZT


def read_request(kind: type[K], at: datetime, texts: Mapping[str, str]) -> K:
    request = kind()
    vars(request).update(read_values([REFERENCE, *kind.inputs], texts, request), at=at)
    request.require_whole_sums(kind.inputs, vars(request))
    request.validate()
    return request


def read_rows(kind: type[K], columns: Sequence[str], rows: Sequence[Row]) -> list[K | Refusal]:
    """Read many rows with one query for each column that names stored objects."""
    present = [field for field in fields_of(kind) if field.column in columns]
    names = [field.name for field in present]
    by_column, faulty, signed = [], set(), []
    sums = [field for field in present if isinstance(field, Amount)]
    for field in present:
        place = columns.index(field.column)
        texts = [row.cells[place] for row in rows]
        if isinstance(field, Number) and field.is_money:
            split = {text: currency_symbols.split_symbol(text.strip()) for text in set(texts)}
            if any(sign for _number, sign in split.values()):
                signed.append((field, [split[text][1] for text in texts]))
                texts = [split[text][0] for text in texts]
        values = field.clean_all(texts)
        if bad := {text for text, value in values.items() if isinstance(value, Refusal)}:
            faulty |= {number for number, text in enumerate(texts) if text in bad}
        by_column.append([values[text] for text in texts])

    def read(number: int, row_values: tuple[object, ...]) -> K | Refusal:
        if number in faulty:
            pairs = zip(present, row_values, strict=True)
            return primary_refusal(v.about(f.column) for f, v in pairs if isinstance(v, Refusal))
        request = kind()
        vars(request).update(zip(names, row_values, strict=True), at=rows[number].at)
        try:
            for money, marks in signed:
                if marks[number]:
                    _require_currency(money, marks[number], _values_of(request))
            if sums:
                request.require_whole_sums(sums, vars(request))
            request.validate()
        except Refusal as refusal:
            return refusal
        return request

    return [read(*numbered) for numbered in enumerate(zip(*by_column, strict=True))]
