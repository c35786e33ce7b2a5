"""Base classes for bulk kinds, such as trades and prices, whose file rows are not stored as
requests.
"""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import Generic, Self, cast, final

from django.utils.translation import gettext_lazy as _
from typing_extensions import TypeVar

from core.acts import Act
from core.calendar import Time
from core.messages import Message, Translatable
from depository.anomaly_checks import QuotedPrices
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, Kind
from ledger import reservations
from ledger.journal import Move

# What a kind loads once for all its rows. A kind that needs nothing gives no type argument.
RowContext = TypeVar("RowContext", default=None)


class BulkKind(Kind, Generic[RowContext]):
    """A kind whose files are long. Its rows are checked in memory and booked together."""

    senders = Sender.STAFF
    has_reference = False
    # Whether this row's price becomes the last price for the rows after it.
    sets_last_price = True

    @classmethod
    def row_context(cls, act: Act, rows: Sequence[Self]) -> RowContext:
        """Load whatever `check_row` needs to know about these rows."""
        return cast(RowContext, None)

    def check_row(self, act: Act, row_context: RowContext) -> bool:
        """Refuse the row, or say whether it is new: False means a harmless duplicate."""
        return True

    def derived_from(self) -> tuple[object, ...]:
        """The values that `check_row` looked up.

        A file's signature covers them; many rows share them.
        """
        return ()

    def keys(self, sender: str) -> Collection[str]:
        """Reservation keys that no other row may use with different content."""
        return [reservations.reservation_key(sender, self.reference)] if self.has_reference else []

    def quoted(self) -> tuple[object, QuotedPrices] | None:
        """For a price or a rate: the security or currency, and the figures."""
        return None

    def last_quoted(self, act: Act) -> QuotedPrices:
        """The stored figures for the security or currency that this row quotes."""
        return QuotedPrices()

    @final
    def anomalies(self, act: Act) -> Iterable[Message]:
        """A form gets the same anomaly check as a file's row, which looks only at its quote."""
        return (
            quoted[1].anomalies_against(self.last_quoted(act)) if (quoted := self.quoted()) else ()
        )

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        raise NotImplementedError

    def check(self, act: Act) -> None:
        reservations.require_all_unreserved(self.keys(self.sender_party(act)))
        self.check_row(act, self.row_context(act, [self]))

    def signs_current_values(self, act: Act) -> bool:
        """A price, rate or parameter is added to a series, and is valid whatever came before it."""
        return False

    def movements_for(self, act: Act, step: str) -> Sequence[Move]:
        return () if self.is_duplicate else super().movements_for(act, step)

    def start(self, act: Act) -> None:
        self.at = act.as_of
        self.is_duplicate = not self.check_row(act, self.row_context(act, [self]))
        if not self.is_duplicate:
            self.book(act, [self])
        self.set_status(act, COMPLETED)


class SameDayBulkKind(BulkKind[RowContext]):
    """A row applies to the day on which it is booked, so all its signatures must
    fall on that day.
    """

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        return [(_("Date"), self.at.date()), *super().terms(act)]

    def derived_from(self) -> tuple[object, ...]:
        return (self.at.date(),)

    def due(self, act: Act) -> datetime:
        return max(act.calendar.at(self.at.date(), Time.CLOSE), self.at)
