"""The form fields that name a futures series, such as US-3.27."""

from django.utils.translation import gettext_lazy as _

from core.fields import Field
from core.models import load_calendar
from core.refusals import Invalid
from depository.fields import Lookup
from futures import listing
from futures.models import Series


class SeriesCode(Field[str]):
    def read(self, text: str) -> str:
        if not (parts := listing.CODE.fullmatch(text.upper())):
            raise Invalid("“{text}” is not a series code such as US-3.27.", text=text[:40])
        return "{}-{}.{}".format(*parts.groups())


class SeriesField(Lookup[Series]):
    """Any series of the specification, listed or not, so that a refusal can give its days."""

    model = Series
    key = SeriesCode

    def __init__(self) -> None:
        super().__init__(_("Series"))

    def find(self, keys: list[str]) -> dict[str, Series]:
        calendar = load_calendar()
        return {key: series for key in keys if (series := listing.find_series(calendar, key))}
