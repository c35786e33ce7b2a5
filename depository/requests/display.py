"""`Display`, the base of `Kind` with the hooks for forms, lists, pages and reviews."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

from django_stubs_ext import StrOrPromise

from core.actors import Actor
from core.acts import Act
from core.documents import Block, Document
from core.fields import labels_of
from core.messages import Message, Translatable, cite_rule, msg
from depository.requests.field_set import FieldSet


class Display(FieldSet):
    """A kind sets `title` and `group`, and may override any of the hooks."""

    title: ClassVar[StrOrPromise]
    # What it is for and the deadline that applies, shown above the form.
    guidance: ClassVar[StrOrPromise] = ""
    group: ClassVar[StrOrPromise]
    form_code: ClassVar[str] = ""
    # Whether it is a row of the report `requests`, once it has actions.
    reported: ClassVar[bool] = True
    # Whether a review shows its whole page, even when many requests are reviewed together.
    read_before_approval: ClassVar[bool] = False

    @classmethod
    def full_title(cls) -> Translatable:
        form = cite_rule(cls.form_code)
        return msg("{text} ({rule})", text=cls.title, rule=form) if cls.form_code else cls.title

    @classmethod
    def labels(cls) -> dict[str, StrOrPromise]:
        """The label of each column, for `Refusal.labelled`."""
        return labels_of(cls.inputs)

    # Hooks: its form.

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        """Whether its form belongs in this actor's menu."""
        return True

    @classmethod
    def presets(cls, actor: Actor) -> dict[str, str]:
        """Columns that this actor's form fills in itself, and does not show."""
        return {}

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        """The only values that this actor's form offers, by column. Others would be refused."""
        return {}

    # Hooks: its line in a list, and its page.

    @classmethod
    def shown_status(cls, status: str) -> str:
        """The code whose words people read for a status. Files and the API keep the status."""
        return status

    def summary(self) -> Message:
        values = [self.shown(field, value) for field, value in self.filled() if field.is_input]
        return msg("{values}", values=values[:4])

    def facts(self) -> list[tuple[Translatable, object]]:
        """Its fields, as its page lists them."""
        return [
            (f.label, self.shown(f, value)) for f, value in self.filled() if f.is_input or value
        ]

    def explain(self, act: Act) -> Sequence[Block]:
        """What its page shows the actor beyond its fields."""
        return ()

    def report(self, act: Act) -> Document | None:
        """The document that the rulebook has the depository issue for it, if any."""
        return None

    # Hooks: what its signers read.

    def signing_summary(self) -> Message:
        """Its line in a review, or in the preview of a file."""
        return self.summary()

    def preview_details(self, act: Act) -> Sequence[Block]:
        """The facts and calculations behind its figures, for its signers.

        This predicts no outcome.
        """
        return ()

    def anomalies(self, act: Act) -> Iterable[Message]:
        """Anomaly warnings for the signer. Call it just before the request is carried out."""
        return ()
