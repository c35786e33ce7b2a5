"""`FieldSet`, the base of `Kind` that collects the fields which a class declares."""

from collections.abc import Iterator
from typing import Any, ClassVar

from core.fields import Field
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


def members_of(cls: type) -> dict[str, object]:
    """A class's attributes in the order of their declaration, inherited ones first."""
    return {name: one for base in reversed(cls.__mro__) for name, one in vars(base).items()}


def is_filled(value: object) -> bool:
    # By type, since comparing a model with each empty value is slow.
    return bool(value) if isinstance(value, (str, list)) else value is not None
