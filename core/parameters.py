"""Parameters, such as rates and limits, that staff can change from an effective date.

Each is declared beside the rule that uses it.
"""

from dataclasses import dataclass
from datetime import date
from typing import Any, Generic, TypeVar

from core import unit_of_work
from core.fields import Field
from core.models import ParameterValue

T = TypeVar("T")

PARAMETERS: dict[str, "Parameter[Any]"] = {}


@dataclass(frozen=True)
class Parameter(Generic[T]):
    name: str
    field: Field[T]
    default: str
    # The rule that gives the default. Where none does, the default is assumed.
    source: str = ""

    def __post_init__(self) -> None:
        PARAMETERS[self.name] = self

    def on(self, day: date) -> T:
        return unit_of_work.get_or_compute(
            ParameterValue, (self.name, day), lambda: self._stored(day)
        )

    def _stored(self, day: date) -> T:
        values = ParameterValue.objects.filter(name=self.name, effective_from__lte=day)
        latest = values.order_by("effective_from", "pk").last()
        return self.field.load(latest.value if latest else self.default)
