"""The request by which staff credit a participant with money received at the settlement bank
(Procedures 3.3.1).
"""

from collections.abc import Collection, Iterable
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.events import Event
from core.messages import Message, msg
from core.money import Money
from core.refusals import NotAllowed
from depository.anomaly_checks import amount_anomalies
from depository.models import Participant
from depository.requests.cash_movement import CashMovement
from depository.requests.debits import Debit, depository_debit
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED
from ledger.journal import Move, post
from ledger.models import BANK

# Sent before staff enter a credit, with its reference, participant and money. A subscriber may
# refuse.
credit_proposed = Event[[Act, str, str, Money]]()
# A participant's money has come in from the bank.
cash_credited = Event[[Act, str, Money]]()


class CashCredit(CashMovement):
    name = "cash_credits"
    title = _("Bank credit")
    guidance = _(
        "Money credited after the cut-off, usually 17:30, cannot be used for settlement until the "
        "next day (3.3.1)."
    )
    senders = Sender.STAFF

    def check(self, act: Act) -> None:
        if self.participant.status == Participant.TERMINATED:
            raise NotAllowed("The participation of {code} has ended.", code=self.participant.code)
        credit_proposed(act, self.reference, self.participant.code, self.money)

    def due(self, act: Act) -> datetime:
        """Until it is countersigned the money pays for nothing, so it is due by the next need."""
        funding, cut_off = (act.today_at(time) for time in (Time.FUNDING, Time.CUT_OFF))
        return funding if act.as_of < funding else max(cut_off, act.as_of)

    def anomalies(self, act: Act) -> Iterable[Message]:
        return amount_anomalies(self.participant.code, self.money, is_paid_out=False)

    def debits(self, act: Act) -> Collection[Debit]:
        return [depository_debit(BANK, self.currency)]

    def start(self, act: Act) -> None:
        credit(act, self.participant.code, self.money, self.reference)
        self.set_status(act, COMPLETED, msg("{money} credited.", money=self.money))


def credit(act: Act, participant: str, money: Money, reference: str, source: str = BANK) -> None:
    post(act, "bank_credit", reference, [Move(source, participant, money.currency, money.minor)])
    cash_credited(act, participant, money)
