"""The fields shared by requests about one participant's sum of money, such as a withdrawal."""

from django.utils.translation import gettext_lazy as _

from core.fields import Amount
from core.messages import Message, msg
from core.money import Money
from depository.fields import Currency, ParticipantField
from depository.requests.kinds import Kind
from depository.requests.reviewed import CASH
from depository.requests.storage import R


class CashMovement(Kind[R]):
    group = CASH

    participant = ParticipantField(own=True)
    currency = Currency()
    amount_minor = Amount(_("Amount"))

    @property
    def money(self) -> Money:
        return Money(self.amount_minor, self.currency)

    def summary(self) -> Message:
        return msg("{money} for {participant}", money=self.money, participant=self.participant.code)
