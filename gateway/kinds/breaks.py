"""Looking into a reconciliation break, and closing it. Neither books anything."""

from collections.abc import Sequence
from typing import ClassVar

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.fields import Choice, LongText
from core.phrases import Phrase, say, word
from core.refusals import NotAllowed
from core.sheets import Block
from depository.requests.kinds import COMPLETED, Kind, Sender
from gateway import reconciliation
from gateway.fields import BreakField
from gateway.kinds.bank import BANK_AND_REGISTRY
from gateway.models import BreakRemark
from ledger.journal import sized


class AboutABreak(Kind):
    group = BANK_AND_REGISTRY
    senders = Sender.STAFF
    resolves: ClassVar[bool] = False

    compared = BreakField(_("Break"), column="break")

    def remark(self) -> Phrase:
        raise NotImplementedError

    def summary(self) -> Phrase:
        one = self.compared
        return say(
            "{asset} on {day}, out by {difference}. {remark}",
            asset=one.asset,
            day=one.day,
            difference=sized(one.asset, one.difference),
            remark=self.remark(),
        )

    def check(self, act: Act) -> None:
        if not self.compared.difference:
            raise NotAllowed("That comparison found no break.", field="break")

    def foresee(self, act: Act) -> Sequence[Block]:
        return [reconciliation.figures(self.compared)]

    def start(self, act: Act) -> None:
        BreakRemark.objects.create(
            reconciliation=self.compared, request=self.request, resolves=self.resolves
        )
        act.record(str(self.compared), self.remark())
        self.move(act, COMPLETED)


class BreakNote(AboutABreak):
    name = "break_notes"
    title = _("Note on a break")
    guidance = _("What you have found, or whom you have asked. The break stays open.")
    four_eyes = False

    note = LongText(_("Note"))

    def remark(self) -> Phrase:
        return say("{text}", text=self.note)


class BreakResolution(AboutABreak):
    name = "break_resolutions"
    title = _("Resolve a break")
    guidance = _(
        "It books nothing: correct the books first, with the request that fits. If the next "
        "comparison still differs, that is a new break."
    )
    resolves = True

    cause = Choice(_("Cause"), ("timing_difference", "their_error", "ledger_corrected"))
    explanation = LongText(_("Explanation"))

    def remark(self) -> Phrase:
        return say("Resolved: {cause}. {text}", cause=word(self.cause), text=self.explanation)

    def check(self, act: Act) -> None:
        super().check(act)
        if self.compared.remarks.filter(resolves=True).exists():
            raise NotAllowed("That break is resolved already.", field="break")
        if self.cause == "ledger_corrected" and not reconciliation.has_moved(self.compared):
            raise NotAllowed(
                "Nothing has been booked in {asset} since. Book the correction first.",
                field="cause",
                asset=self.compared.asset,
            )
