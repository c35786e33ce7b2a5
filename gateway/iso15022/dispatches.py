"""Decides which MT messages each participant is due, and stores them for the channels to send.

It does not take the writer's lock.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime
from itertools import chain, islice

from django.db import transaction
from django.db.models import F, Q

from core import unit_of_work
from core.actors import CSD, TIMETABLE
from core.acts import Act
from core.database import lock_until_commit
from core.documents import Link
from core.fields import sanitise_text
from core.messages import msg
from core.refusals import Refusal
from corporate.kinds.distributions import CashDistribution
from corporate.kinds.reorganisations import Reorganisation
from depository.models import Notice, Participant, Request
from depository.notifications import notices
from depository.own_bic import own_bic
from depository.requests.kinds import COMPLETED, KINDS
from depository.requests.loading import load
from gateway.fin import reading, writing
from gateway.fin.layouts import Values
from gateway.fin.reading import MtMessage
from gateway.iso15022 import advices, corporate_actions, identifiers, inbound, instructions
from gateway.iso15022.advices import MtDraft
from gateway.iso15022.statements import MtStatementBuilder
from gateway.kinds.statements import HOLDINGS, OF_CASH, POSTINGS, StatementRequest
from gateway.messaging import statuses, transactions
from gateway.messaging.addressing import NO_BIC
from gateway.messaging.statuses import Fault
from gateway.messaging.transactions import IS_DELIVERY, REQUEST
from gateway.models import Dispatch, DispatchCursor, Upload
from gateway.uploads.file_kinds import MT_MESSAGE
from ledger.models import SETTLEMENT_CAUSES, Entry, Posting
from operations.models import Forecast, ForecastRisk
from settlement.kinds.instructions import MATCHED, UNMATCHED, Instruction
from settlement.models import CANCELLED, SETTLED, Obligation, SettlementInstruction

MOST_IN_A_FILE = 1000
PAGE = Link("", "list", "messages")
WITHDRAWN = "withdrawn"


@contextmanager
def open_dispatcher(now: datetime, party: str) -> Iterator["Dispatcher"]:
    with transaction.atomic():
        # Ids must commit in order, or the API's cursor could skip one.
        lock_until_commit("qoima.dispatches")
        yield Dispatcher(Act.of(TIMETABLE, now), Participant.objects.get(pk=party))


class Dispatcher:
    def __init__(self, act: Act, participant: Participant) -> None:
        self.act, self.participant, self.party = act, participant, participant.code
        self.is_wanted = participant.messages == Participant.ISO_15022
        self.directory = identifiers.MtPartyDirectory()

    def follow(self, notice: Notice) -> None:
        row = notice.request
        if row and row.kind == StatementRequest.name:
            self._answer(StatementRequest.of(row))
        elif not self.is_wanted:
            return
        elif row and row.kind == Instruction.name:
            self._instruction(Instruction.of(row))
        elif row and issubclass(KINDS[row.kind], (CashDistribution, Reorganisation)):
            self._event(row)
        elif notice.route == "statement":
            self._close(date.fromisoformat(notice.key))
        elif notice.route == "upload":
            self._upload(Upload.objects.get(pk=notice.key))
        elif notice.route == "obligation":
            self._obligation(Obligation.objects.get(pk=notice.key))

    def reply(
        self,
        subject: str,
        messages: Mapping[int, MtMessage],
        faults: Mapping[int, Sequence[Fault]],
    ) -> None:
        """Answer a file's cancellations and refused messages. Both mappings are keyed by line."""
        if not self.is_wanted:
            return
        refused = []
        for line, message in messages.items():
            one = self._to_cancel(message)
            if one and (line not in faults or statuses.is_past_cancelling(one)):
                self._cancellation(message.reference, one)
            elif line in faults and message.type != "920":  # An MT548 cannot answer a cash message.
                refused.append((message, faults[line]))
        about = _first_few(message.reference for message, _faults in refused)
        self._send(subject, about, (advices.rejection(*pair) for pair in refused))

    def _to_cancel(self, message: MtMessage) -> Instruction | None:
        if message.cancels and len(quoted := instructions.previous_references(message)) == 1:
            with suppress(Refusal):
                return identifiers.find_instruction(self.party, quoted[0])
        return None

    def _cancellation(self, reference: str, one: Instruction) -> None:
        draft = advices.cancellation_advice(reference, one, self.directory)
        payload = (reference, draft.values["statuses"])
        self._send(f"cancel:{one.request.pk}", reference, [draft], _digest(payload))

    def catch_up(self) -> None:
        """Report the outcome of cycles and forecasts, which send no notice for each item."""
        since = self.participant.messages_since or self.act.at
        mark = DispatchCursor.objects.filter(party=self.party, since=since).first()
        if not mark:
            earlier = Entry.objects.filter(at__lt=since).order_by("pk").last()
            mark = DispatchCursor(party=self.party, since=since, entry=earlier.pk if earlier else 0)
            self._restate_open()
        self._confirm_settled(mark)
        self._restate_risks(mark)
        mark.save()

    def _restate_open(self) -> None:
        """Report open instructions, for a participant that has just chosen ISO 15022."""
        alleged = Dispatch.objects.filter(party=self.party, type="578")
        ended = alleged.filter(digest=_digest(WITHDRAWN)).values("subject")
        standing = alleged.exclude(subject__in=ended).values_list("subject", flat=True)
        rows = Request.objects.filter(
            Q(is_open=True, parties__contains=[self.party])
            | Q(pk__any=[int(subject.partition(":")[2]) for subject in standing]),
            kind=Instruction.name,
        )
        for one in Instruction.of_each(rows.order_by("pk")):
            self._instruction(one)

    def _confirm_settled(self, mark: DispatchCursor) -> None:
        later = Entry.objects.filter(pk__gt=mark.entry).order_by("pk")
        if not (entries := dict(later.values_list("pk", "cause"))):
            return
        mark.entry = max(entries)
        numbers = [number for number, cause in entries.items() if cause in SETTLEMENT_CAUSES]
        if numbers:
            posted = Posting.objects.filter(entry__id__any=numbers).values("reference")
            self._confirm(f"entry:{mark.entry}", Q(reference__in=posted))

    def _confirm(self, subject: str, which: Q) -> None:
        settled = Obligation.objects.filter(
            Q(seller=self.party) | Q(buyer=self.party),
            which,
            IS_DELIVERY,
            status=SETTLED,
            instructions=None,  # An instruction is confirmed through its own notice.
        )
        sides = transactions.of_settled(settled.order_by("pk"), self.party)
        self._send(subject, "", (advices.confirmation(one, self.directory) for one in sides))

    def _restate_risks(self, mark: DispatchCursor) -> None:
        forecast = Forecast.objects.values_list("pk", flat=True).last()
        if forecast in (None, mark.forecast):
            return
        own = ForecastRisk.objects.filter(obligation__instructions__owner=self.party).order_by(
            "side"
        )
        risks: dict[str, str] = defaultdict(lambda: f"{self.act.day}")
        for number, side in own.values_list("obligation__instructions", "side"):
            risks[str(number)] += f" {side}"
        changed = {int(number) for number, _risk in risks.items() ^ mark.risks.items()}
        for one in Instruction.of_each(
            Request.objects.filter(pk__any=changed, is_open=True).order_by("pk")
        ):
            self._instruction(one)
        mark.forecast, mark.risks = forecast, dict(risks)

    def _instruction(self, one: Instruction) -> None:
        if one.owner() == self.party:
            self._status(one)
            return
        # What the other side does changes the status of this side's own instruction.
        if self._allege(one) and (miss := one.nearest()):
            self._status(miss[0])
        if one.match and one.match.is_open:
            self._status(Instruction.of(one.match))

    def _status(self, one: Instruction) -> None:
        row, draft = one.request, advices.instruction_advice(self.act, one, self.directory)
        payload = draft.values if draft.type == "548" else SETTLED.value
        self._send(row.subject, one.reference, [draft], _digest(payload))
        if one.asks_to_cancel and not row.is_open and (asked := self._last(f"cancel:{row.pk}")):
            self._cancellation(asked.about, one)

    def _allege(self, one: Instruction) -> bool:
        """Send or withdraw an allegement, and return whether anything changed."""
        drafts = [advices.allegement(one, self.directory)] if one.status == UNMATCHED else []
        digest = _digest(_as_it_would_match(drafts[0].values) if drafts else WITHDRAWN)
        last = self._last(one.request.subject)
        if digest == (last.digest if last else _digest(WITHDRAWN)):
            return False
        if last:  # An allegement cannot be amended, so a changed one is withdrawn too.
            *_before, alleged = reading.messages_in(last.text)
            drafts.insert(0, advices.allegement_removal(alleged, is_matched=bool(one.match)))
        self._send(one.request.subject, one.owner(), drafts, digest)
        return True

    def _obligation(self, one: Obligation) -> None:
        is_delivery = one.isin and one.settlement_date
        if one.status == CANCELLED and is_delivery and not one.instructions.exists():
            found = statuses.of_obligation(self.act, one, self.party)
            drafts = (
                advices.status_advice(transactions.of_obligation(one, side), found, self.directory)
                for side in transactions.sides_of(one, self.party)
            )
            self._send(one.subject, one.reference, drafts)

    def _event(self, row: Request) -> None:
        event, last = load(row), self._last(row.subject)
        if isinstance(event, CashDistribution | Reorganisation):
            drafts = corporate_actions.event_messages(
                self.act, event, self.party, last.reference(last.count) if last else ""
            )
            is_fixed = row.entitlements.filter(account__participant=self.party).exists()
            payload = (row.status, row.data, is_fixed) if row.is_open else row.status
            self._send(row.subject, row.reference, drafts, _digest(payload))

    def _close(self, day: date) -> None:
        # No posting tells of a trade that moved nothing: a redemption paid its very price, or one
        # participant both pays and is paid.
        moved_no_cash = Q(amount_minor=0) | Q(payer=F("payee"))
        self._confirm(f"unposted:{day}", Q(settled_on=day, quantity=0) & moved_no_cash)
        # What has missed its date is now failing, as the MT537 says.
        failing = SettlementInstruction.objects.filter(
            owner=self.party, status=MATCHED, obligation__settlement_date=day
        )
        for instruction in Instruction.of_each(
            side.request for side in failing.select_related("request")
        ):
            self._status(instruction)
        one = MtStatementBuilder(self.act, self.party, (day, day))
        drafts = chain(one.holdings(), one.postings(), one.pending(), one.cash())
        self._send(f"close:{day}", str(day), drafts)

    def _answer(self, request: StatementRequest) -> None:
        if request.status != COMPLETED:
            return
        row = request.request
        quoted = identifiers.short_reference(row.reference.partition("//")[0], REQUEST, row.pk)
        one = MtStatementBuilder(self.act, self.party, request.period, request.account, quoted)
        if request.statement in OF_CASH:
            drafts = one.cash(request.statement[2:], request.currency)
        else:
            write = {HOLDINGS: one.holdings, POSTINGS: one.postings}.get(request.statement)
            drafts = (write or one.pending)()
        self._send(row.subject, row.reference, drafts)

    def _upload(self, upload: Upload) -> None:
        if upload.kind != MT_MESSAGE or upload.status != Upload.DONE:
            return
        content = upload.content()
        if upload.refused or b":23G:CANC" in content.replace(b"\0", b""):
            messages = inbound.MtInboundFile(TIMETABLE, content).messages
            self.reply(f"upload:{upload.pk}", messages, statuses.faults_by_line(upload))

    def _last(self, subject: str) -> Dispatch | None:
        return Dispatch.objects.filter(party=self.party, subject=subject).order_by("pk").last()

    def _send(self, subject: str, about: str, drafts: Iterable[MtDraft], digest: str = "") -> None:
        """Store the messages, unless the last dispatch on this subject had the same digest."""
        if (last := self._last(subject)) and last.digest == digest:
            return
        with unit_of_work.cached():
            by_type = defaultdict(list)
            for draft in drafts:
                by_type[draft.type].append(draft.values)
        for message_type, alike in by_type.items():
            for start in range(0, len(alike), MOST_IN_A_FILE):
                part = alike[start : start + MOST_IN_A_FILE]
                one = Dispatch.objects.create(
                    party=self.party,
                    at=self.act.at,
                    type=message_type,
                    subject=subject,
                    digest=digest,
                    about=about or _first_few(each["links"][0]["reference"][1] for each in part),
                )
                self._write(one, part)

    def _write(self, one: Dispatch, messages: list[Values]) -> None:
        bics = (own_bic(), self.participant.bic or NO_BIC)
        texts: list[str] = []
        for values in messages:
            own = {"reference": one.reference(len(texts) + 1), "prepared": self.act.at}
            try:
                texts.append(writing.message(one.type, *bics, values | own))
            except writing.UnwritableField as fault:
                text = msg(
                    "An MT{type} is not sent, since a value does not fit field {field}. "
                    "The portal has the figures.",
                    type=one.type,
                    field=str(fault),
                )
                notices.notify(self.act, [self.party, CSD], text, PAGE)
        one.count, one.text = len(texts), "\r\n$\r\n".join(texts) + "\r\n"
        if texts:
            one.save()
        else:
            one.delete()


def _digest(payload: object) -> str:
    return hashlib.sha256(repr(payload).encode()).hexdigest()


def _as_it_would_match(alleged: Values) -> Values:
    """An allegement's digest has the addressee's direction, as version 0.2 stored it.

    No migration can restate those digests: a sent message does not keep the exact values that
    were hashed. With another digest, a standing allegement would be withdrawn and sent again.
    """
    return alleged | {"direction": "RECE" if alleged["direction"] == "DELI" else "DELI"}


def _first_few(references: Iterable[str]) -> str:
    return sanitise_text(" ".join(islice(references, 5)))
