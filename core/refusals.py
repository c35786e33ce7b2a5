"""The exceptions by which an operation is rejected. Their codes are public, in every channel."""

from collections.abc import Iterable, Mapping
from typing import ClassVar

from core.messages import Message, msg

# In order of precedence: of several faults, the first that applies is reported.
CODES = ("invalid", "unknown", "duplicate", "forbidden", "too_late", "not_allowed", "insufficient")


class Refusal(Exception):
    code: ClassVar[str]

    def __init__(self, template: str, /, *, field: str = "", **values: object) -> None:
        super().__init__(template)
        self.phrase = Message(template, values)
        self.field = field
        self.others: list[Refusal] = []

    def __str__(self) -> str:
        return f"{self.field}: {self.phrase}" if self.field else str(self.phrase)

    def labelled(self, labels: Mapping[str, object]) -> Message:
        """As a page words it: under the label of its field, and never the column of a file."""
        if self.field not in labels:
            return self.phrase
        return msg("{label}: {text}", label=labels[self.field], text=self.phrase)

    @property
    def faults(self) -> list["Refusal"]:
        return [self, *self.others]

    def about(self, field: str) -> "Refusal":
        """A copy that names the field at fault."""
        return type(self)(self.phrase.template, field=field, **self.phrase.values)


class Invalid(Refusal):
    code = "invalid"


class Unknown(Refusal):
    code = "unknown"


class Duplicate(Refusal):
    code = "duplicate"


class Forbidden(Refusal):
    code = "forbidden"


class TooLate(Refusal):
    code = "too_late"


class NotAllowed(Refusal):
    code = "not_allowed"


class Insufficient(Refusal):
    code = "insufficient"


def primary_refusal(refusals: Iterable[Refusal]) -> Refusal:
    """The refusal to report, carrying the others so that a form can show them all at once."""
    first, *others = sorted(refusals, key=lambda refusal: CODES.index(refusal.code))
    first.others = others
    return first


class Busy(Exception):
    """The writer's lock was not to be had in time, and the whole call must be sent again.

    It is not a Refusal: it says nothing about the request, so no handler of a row or a file may
    take it for a fault of theirs, and it is not written to the audit trail.
    """

    code = "busy"
    retry_after_seconds = 5

    def __init__(self, cause: Message | None = None) -> None:
        super().__init__()
        self.phrase = cause or msg("The depository is busy. Send it again in a few seconds.")

    def __str__(self) -> str:
        return str(self.phrase)
