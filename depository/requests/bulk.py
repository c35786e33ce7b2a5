"""The kinds whose rows become no requests."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import Any, Self, final

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.messages import Message, Translatable
from depository.anomaly_checks import Quoted
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, Kind
from ledger import reservations
from ledger.journal import Move


class BulkKind(Kind):
    """A kind whose files are long. Its rows are vetted in memory and booked together."""

    senders = Sender.STAFF
    has_reference = False
    # Whether the figure that it quotes is the last one for the rows after it.
    sets_last_price = True

    @classmethod
    def row_context(cls, act: Act, rows: Sequence[Self]) -> Any:
        """Load whatever `vet` needs to know about these rows."""
        return None

    def check_row(self, act: Act, row_context: Any) -> bool:
        """Refuse the row, or say whether it is new: False means a harmless repeat."""
        return True

    def derived_from(self) -> tuple[object, ...]:
        """What `vet` has looked up for it. A file's signature covers this; many rows share it."""
        return ()

    def keys(self, sender: str) -> Collection[str]:
        """What no other row may bear with other content, as subjects that a whole file reserves."""
        return [reservations.subject(sender, self.reference)] if self.has_reference else []

    def quoted(self) -> tuple[object, Quoted] | None:
        """For a price or a rate: what it is of, and its figures."""
        return None

    def last_quoted(self, act: Act) -> Quoted:
        """What the books have for whatever it quotes."""
        return Quoted()

    @final
    def unusual(self, act: Act) -> Iterable[Message]:
        """A file's rows are judged by what they quote alone, so a form is judged by no more."""
        return quoted[1].far_from(self.last_quoted(act)) if (quoted := self.quoted()) else ()

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        raise NotImplementedError

    def check(self, act: Act) -> None:
        reservations.require_all_unreserved(self.keys(self.sender_party(act)))
        self.check_row(act, self.row_context(act, [self]))

    def signs_current_values(self, act: Act) -> bool:
        """A price, a rate or a parameter joins a series, and holds whatever came before it."""
        return False

    def movements_for(self, act: Act, step: str) -> Sequence[Move]:
        return () if self.is_duplicate else super().movements_for(act, step)

    def start(self, act: Act) -> None:
        self.at = act.as_of
        self.is_duplicate = not self.check_row(act, self.row_context(act, [self]))
        if not self.is_duplicate:
            self.book(act, [self])
        self.set_status(act, COMPLETED)


class SameDayBulkKind(BulkKind):
    """It is for the day on which it is booked, so all its signatures must fall on that day."""

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        return [(_("Date"), self.at.date()), *super().terms(act)]

    def derived_from(self) -> tuple[object, ...]:
        return (self.at.date(),)

    def due(self, act: Act) -> datetime:
        return max(act.calendar.at(self.at.date(), Time.CLOSE), self.at)
