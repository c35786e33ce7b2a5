"""Requests by which staff annotate and resolve a reconciliation break. Neither books anything."""

from collections.abc import Sequence
from typing import ClassVar

from django.utils.translation import gettext_lazy as _

from cash import reconciliation
from cash.fields import BreakField
from cash.kinds.bank import BANK_AND_REGISTRY
from cash.models import BreakRemark
from core.acts import Act
from core.documents import Block
from core.fields import Choice, LongText
from core.messages import Message, label_for, msg
from core.refusals import NotAllowed
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, Kind
from ledger.journal import display_quantity


class BreakRequest(Kind):
    group = BANK_AND_REGISTRY
    senders = Sender.STAFF
    resolves: ClassVar[bool] = False

    compared = BreakField(_("Break"), column="break")

    def remark(self) -> Message:
        raise NotImplementedError

    def summary(self) -> Message:
        one = self.compared
        return msg(
            "{asset} on {day}, difference {difference}. {remark}",
            asset=one.asset,
            day=one.day,
            difference=display_quantity(one.asset, one.difference),
            remark=self.remark(),
        )

    def check(self, act: Act) -> None:
        if not self.compared.difference:
            raise NotAllowed("That reconciliation found no break.", field="break")

    def preview_details(self, act: Act) -> Sequence[Block]:
        return [reconciliation.comparison_facts(self.compared)]

    def start(self, act: Act) -> None:
        BreakRemark.objects.create(
            reconciliation=self.compared, request=self.request, resolves=self.resolves
        )
        act.audit(str(self.compared), self.remark())
        self.set_status(act, COMPLETED)


class BreakNote(BreakRequest):
    name = "break_notes"
    title = _("Note on a break")
    guidance = _("What you have found, or whom you have asked. The break stays open.")
    four_eyes = False

    note = LongText(_("Note"))

    def remark(self) -> Message:
        return msg("{text}", text=self.note)


class BreakResolution(BreakRequest):
    name = "break_resolutions"
    title = _("Resolve a break")
    guidance = _(
        "Resolving a break books nothing, so first correct the ledger with the appropriate "
        "request. If the next reconciliation still differs, a new break is raised."
    )
    resolves = True

    cause = Choice(_("Cause"), ("timing_difference", "their_error", "ledger_corrected"))
    explanation = LongText(_("Explanation"))

    def remark(self) -> Message:
        return msg("Resolved: {cause}. {text}", cause=label_for(self.cause), text=self.explanation)

    def check(self, act: Act) -> None:
        super().check(act)
        if self.compared.remarks.filter(resolves=True).exists():
            raise NotAllowed("That break is resolved already.", field="break")
        if self.cause == "ledger_corrected" and not reconciliation.ledger_has_changed(
            self.compared
        ):
            raise NotAllowed(
                "Nothing has been booked in {asset} since the break. Book the correction first.",
                field="cause",
                asset=self.compared.asset,
            )
