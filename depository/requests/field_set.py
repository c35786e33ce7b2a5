"""`FieldSet`, the base of `Kind` that collects the fields which a class declares."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

from core.fields import Amount, Field, require_payable
from core.money import Money, figure
from depository.fields import Lookup


class FieldSet:
    """An instance has each field's value as an attribute."""

    fields: ClassVar[dict[str, Field[Any]]]
    inputs: ClassVar[list[Field[Any]]]
    lookups: ClassVar[list[Lookup[Any]]]
    owner_fields: ClassVar[list[Field[Any]]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        members = members_of(cls)
        cls.fields = {name: field for name, field in members.items() if isinstance(field, Field)}
        cls.inputs = [field for field in cls.fields.values() if field.is_input]
        cls.lookups = [field for field in cls.inputs if isinstance(field, Lookup)]
        cls.owner_fields = [field for field in cls.lookups if field.own]

    def filled(self) -> Iterator[tuple[Field[Any], Any]]:
        for name, field in self.fields.items():
            if is_filled(value := getattr(self, name)):
                yield field, value

    def currency_of_sums(self) -> str:
        """The currency that it states, or that of the first thing it names which has one."""
        if stated := getattr(self, "currency", ""):
            return stated
        for field in self.lookups:
            if currency := getattr(getattr(self, field.name), "currency", ""):
                return currency
        return ""

    def require_whole_sums(self, fields: Iterable[Field[Any]], values: Mapping[str, Any]) -> None:
        """Asked only of new input, so that a stored fraction of a yen stops nothing."""
        for field in fields:
            if isinstance(field, Amount) and (minor := values.get(field.name)) and minor % 100:
                product = values.get("product")  # An amendment may name another.
                currency = product.currency if product else self.currency_of_sums()
                require_payable(Money(minor, field.currency or currency), field.column)

    def shown(self, field: Field[Any], value: Any) -> object:
        if isinstance(field, Amount):
            return figure(value, field.currency or self.currency_of_sums())
        return field.shown(value)


def members_of(cls: type) -> dict[str, object]:
    """A class's attributes in the order of their declaration, inherited ones first."""
    return {name: one for base in reversed(cls.__mro__) for name, one in vars(base).items()}


def is_filled(value: object) -> bool:
    # By type, since comparing a model with each empty value is slow.
    return bool(value) if isinstance(value, (str, list)) else value is not None
