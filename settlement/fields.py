"""The form field that names an obligation."""

from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core.fields import Text
from depository.fields import Lookup
from settlement.models import Obligation


class ObligationField(Lookup[Obligation]):
    model = Obligation
    key = Text
    key_column = "reference"

    def __init__(self, label: StrOrPromise = _("Obligation")) -> None:
        super().__init__(label)

    def shown(self, value: Obligation) -> object:
        return value.link
