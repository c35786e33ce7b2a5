"""A date input in the site's format. A browser's own input follows the browser's language."""

from contextlib import suppress
from datetime import date
from typing import Any

from django import forms
from django.utils.html import format_html
from django.utils.safestring import SafeString
from django.utils.translation import get_language
from django.utils.translation import gettext as _

from core.messages import format_value

DATE_FORMATS = {"en": "%Y-%m-%d", "ru": "%d.%m.%Y"}


class DateInput(forms.TextInput):
    """A text input, with a button that forms.js makes open a calendar."""

    def format_value(self, value: Any) -> str | None:
        with suppress(TypeError, ValueError):
            value = date.fromisoformat(value)
        return format_value(value) or None

    def render(self, name: str, value: Any, attrs: Any = None, renderer: Any = None) -> SafeString:
        own = {
            "placeholder": _("YYYY-MM-DD"),
            "autocomplete": "off",
            "data-format": DATE_FORMATS.get(get_language() or "", DATE_FORMATS["en"]),
        }
        return format_html(
            '<span class="q-date">{}<input type="date"><button type="button" title="{}">'
            '<i class="fa-solid fa-calendar-days" aria-hidden="true"></i></button></span>',
            super().render(name, value, own | (attrs or {}), renderer),
            _("Choose a date"),
        )
