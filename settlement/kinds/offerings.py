"""An offering: the terms within which an uploader may send other participants' trades (Procedures
5.3.2, items 2 to 9).
"""

import re
from collections.abc import Collection, Sequence
from datetime import date

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Badge, Block, Table
from core.fields import Code, Date, Field, Price
from core.messages import Message, Translatable, msg
from core.money import Money
from core.refusals import Invalid, NotAllowed, TooLate, Unknown
from depository.fields import AccountField, ParticipantField, ProductField
from depository.jobs import request_job
from depository.models import Participant
from depository.requests.declarations import Sender, action, staff
from depository.requests.kinds import CANCELLED, COMPLETED, Kind
from depository.requests.reviewed import ACTIVE, SETTLEMENT, reason_field, reason_note
from settlement.models import BOOK_BUILDING, PRIMARY, Obligation

TRADES_SHOWN = 200


class ParticipantList(Field[list[str]]):
    def read(self, text: str) -> list[str]:
        codes = sorted({Code("").read(part) for part in re.findall(r"[^\s,;]+", text)})
        if not codes:
            raise Invalid("A value is required.")
        known = set(Participant.objects.filter(pk__any=codes).values_list("pk", flat=True))
        if missing := [code for code in codes if code not in known]:
            raise Unknown("“{key}” is not on record. Check the code.", key=missing[0])
        return codes

    def write(self, value: list[str]) -> str:
        return " ".join(value)

    def load(self, text: str) -> list[str]:
        return text.split()


class Offering(Kind):
    name = "offerings"
    title = _("Offering")
    guidance = _(
        "Within these terms the uploader may send trades for the participants that you name. They "
        "are all notified (5.3.2)."
    )
    group = SETTLEMENT
    senders = Sender.STAFF
    open_statuses = (ACTIVE,)
    reported = False

    product = ProductField()
    uploader = ParticipantField(_("Uploader"))
    seller_account = AccountField(_("Seller's account"))
    participants = ParticipantList(
        _("Participants that may buy"), hint=_("Their codes, separated by spaces.")
    )
    price = Price(_("Price"))
    first_day = Date(_("First day"))
    last_day = Date(_("Last day"))
    left = ParticipantList(_("Participants that have left")).computed([]).progress()

    def parties(self) -> Collection[str]:
        return [self.uploader.code, self.seller_account.participant_id, *self.participants]

    def summary(self) -> Message:
        return msg(
            "{uploader} places {isin} from {account} at {price}, from {first} to {last}",
            uploader=self.uploader.code,
            isin=self.product.isin,
            account=self.seller_account,
            price=self.price,
            first=self.first_day,
            last=self.last_day,
        )

    def facts(self) -> list[tuple[Translatable, object]]:
        return [*super().facts(), (_("Currency"), self.product.currency)]

    def explain(self, act: Act) -> Sequence[Block]:
        trades = Obligation.objects.filter(
            reference__startswith=f"{self.uploader.code}/",
            origin__in=(BOOK_BUILDING, PRIMARY),
            isin=self.product.isin,
            seller_account=self.seller_account.code,
            price=self.price,
            buyer__in=self.participants,
            traded_at__gte=self.at,
            traded_at__date__range=(self.first_day, self.last_day),
        )
        if self.request.ended_at:
            trades = trades.filter(traded_at__lte=self.request.ended_at)
        if not act.actor.sees(self.uploader.code, self.seller_account.participant_id):
            trades = trades.filter(buyer=act.actor.party)
        rows = [
            (
                one.reference,
                one.buyer,
                one.quantity,
                Money(one.amount_minor, one.currency),
                Badge(one.status),
            )
            for one in trades.order_by("-pk")[:TRADES_SHOWN]
        ]
        columns = [_("Reference"), _("Buyer"), _("Quantity"), _("Amount"), _("Status")]
        return [Table(_("Latest trades"), columns, rows)] if rows else []

    def validate(self) -> None:
        if self.last_day < self.first_day:
            raise Invalid("The period ends before it starts.", field="last_day")

    def check(self, act: Act) -> None:
        if self.last_day < act.day:
            raise TooLate("That date has passed.", field="last_day")
        if "uploader" not in self.uploader.approvals:
            raise NotAllowed(
                "{code} is not an approved uploader (5.3.2).",
                field="uploader",
                code=self.uploader.code,
            )
        self.uploader.require_active()

    def start(self, act: Act) -> None:
        self.set_status(
            act,
            ACTIVE,
            msg(
                "{summary}. It may send trades in the names of: {buyers}.",
                summary=self.summary(),
                buyers=self.participants,
            ),
        )

    def buyers(self) -> Collection[str]:
        return [code for code in self.participants if code not in self.left]

    @action(_("Leave the offering"), by=buyers, when=[ACTIVE])
    def leave(self, act: Act) -> None:
        self.left = [*self.left, act.actor.party]
        self.add_note(
            act, msg("{party} has left it. Its trades so far stand.", party=act.actor.party)
        )

    def seller_and_staff(self) -> Collection[str]:
        return [self.seller_account.participant_id, staff(self)]

    @action(_("Cancel"), by=seller_and_staff, when=[ACTIVE], four_eyes=True, reason=reason_field())
    def cancel(self, act: Act, reason: str) -> None:
        self.set_status(act, CANCELLED, reason_note(reason))

    def is_open_on(self, day: date) -> bool:
        return self.first_day <= day <= self.last_day


end_offerings = request_job(
    "end_offering",
    _("Ending an offering"),
    lambda act: Offering.stored(ACTIVE, last_day__lte=act.day),
    lambda offering, act: offering.set_status(act, COMPLETED),
)
