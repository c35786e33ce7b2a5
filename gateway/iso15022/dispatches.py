"""Deciding which MT messages are due, and keeping them for the doors. It takes no writer's lock."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from itertools import chain

from django.db import transaction
from django.db.models import Q

from core import batch
from core.actors import CSD, TIMETABLE
from core.acts import Act
from core.database import lock_until_commit
from core.fields import quotable
from core.phrases import say
from core.sheets import Link
from corporate.kinds.distributions import CashDistribution
from corporate.kinds.reorganisations import Reorganisation
from depository import notices
from depository.models import Notice, Participant, Request
from depository.requests.kinds import COMPLETED, KINDS, load, load_all
from gateway.file_kinds import MT_MESSAGE
from gateway.fin import writing
from gateway.fin.layouts import Values
from gateway.fin.reading import Message
from gateway.iso15022 import events, inbound, naming, settling
from gateway.iso15022.settling import Draft, Fault
from gateway.iso15022.statements import SETTLEMENTS, Statements
from gateway.kinds.statements import HOLDINGS, OF_CASH, POSTINGS, StatementRequest
from gateway.models import Bookmark, Dispatch, Upload
from ledger.models import Entry, Posting
from operations.models import Forecast, Risk
from settlement.kinds.instructions import UNMATCHED, Instruction
from settlement.models import CANCELLED, SETTLED, Obligation

MOST_IN_A_FILE = 1000
PAGE = Link("", "list", "messages")


@contextmanager
def dispatching(now: datetime, party: str) -> Iterator["Dispatcher"]:
    with transaction.atomic():
        # So that numbers commit in order, and the API's cursor passes over none.
        lock_until_commit("qoima.dispatches")
        yield Dispatcher(Act.of(TIMETABLE, now), Participant.objects.get(pk=party))


class Dispatcher:
    def __init__(self, act: Act, participant: Participant) -> None:
        self.act, self.participant, self.party = act, participant, participant.code
        self.is_wanted = participant.messages == Participant.ISO_15022
        self.directory = naming.Directory()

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

    def reject(self, subject: str, refused: Sequence[tuple[Message, list[Fault]]]) -> None:
        """An MT920 is no securities message, so only its result says that it was refused."""
        if self.is_wanted:
            drafts = (settling.rejection(*one) for one in refused if one[0].type != "920")
            self._send(subject, quotable(" ".join(one.reference for one, _ in refused[:5])), drafts)

    def catch_up(self) -> None:
        """A cycle and a forecast tell of no single item, so their outcome is looked for."""
        since = self.participant.messages_since or self.act.at
        mark = Bookmark.objects.filter(party=self.party, since=since).first()
        if not mark:
            earlier = Entry.objects.filter(at__lt=since).order_by("pk").last()
            mark = Bookmark(party=self.party, since=since, entry=earlier.pk if earlier else 0)
        self._confirm_settled(mark)
        self._restate_risks(mark)
        mark.save()

    def _confirm_settled(self, mark: Bookmark) -> None:
        later = Entry.objects.filter(pk__gt=mark.entry).order_by("pk")
        if not (entries := dict(later.values_list("pk", "cause"))):
            return
        mark.entry = max(entries)
        numbers = [number for number, cause in entries.items() if cause in SETTLEMENTS]
        posted = Posting.objects.filter(entry__id__any=numbers).values("reference")
        settled = Obligation.objects.filter(
            Q(seller=self.party) | Q(buyer=self.party),
            reference__in=posted,
            status=SETTLED,
            quantity__gt=0,
            instructions=None,  # Their own notices bring their confirmations.
        )
        if numbers:
            drafts = settling.confirmations(settled.order_by("pk"), self.party, self.directory)
            self._send(f"entry:{mark.entry}", "", drafts)

    def _restate_risks(self, mark: Bookmark) -> None:
        forecast = Forecast.objects.values_list("pk", flat=True).last()
        if forecast in (None, mark.forecast):
            return
        own = Risk.objects.filter(obligation__instructions__owner=self.party).order_by("side")
        risks: dict[str, str] = defaultdict(lambda: f"{self.act.day}")
        for number, side in own.values_list("obligation__instructions", "side"):
            risks[str(number)] += f" {side}"
        changed = {int(number) for number, _risk in risks.items() ^ mark.risks.items()}
        for one in load_all(Request.objects.filter(pk__any=changed, is_open=True).order_by("pk")):
            self._instruction(one)
        mark.forecast, mark.risks = forecast, dict(risks)

    def _instruction(self, one: Instruction) -> None:
        subject = one.request.subject
        if one.owner() == self.party:
            draft = settling.on_instruction(self.act, one, self.directory)
            said = draft.values if draft.type == "548" else SETTLED
            self._send(subject, one.reference, [draft], _digest(said))
            return
        last = self._last(subject)
        is_alleged = one.status == UNMATCHED
        if is_alleged or last:
            draft = settling.allegement(
                one, self.directory, last.reference(last.count) if last else ""
            )
            said = draft.values | {"links": None} if is_alleged else "withdrawn"
            drafts = [draft]
            if is_alleged and last:  # Its terms have changed, and an allegement has no amendment.
                drafts.insert(0, Draft(draft.type, draft.values | {"function": "CANC"}))
            self._send(subject, one.owner(), drafts, _digest(said))

    def _obligation(self, one: Obligation) -> None:
        is_delivery = one.isin and one.settlement_date
        if one.status == CANCELLED and is_delivery and not one.instructions.exists():
            drafts = settling.on_cancelled(self.act, one, self.party, self.directory)
            self._send(one.subject, one.reference, drafts)

    def _event(self, row: Request) -> None:
        event, last = load(row), self._last(row.subject)
        if isinstance(event, CashDistribution | Reorganisation):
            drafts = events.on_event(
                self.act, event, self.party, last.reference(last.count) if last else ""
            )
            is_fixed = row.entitlements.filter(account__participant=self.party).exists()
            said = (row.status, row.data, is_fixed) if row.is_open else row.status
            self._send(row.subject, row.reference, drafts, _digest(said))

    def _close(self, day: date) -> None:
        one = Statements(self.act, self.party, (day, day))
        drafts = chain(one.holdings(), one.postings(), one.pending(), one.cash())
        self._send(f"close:{day}", str(day), drafts)

    def _answer(self, request: StatementRequest) -> None:
        if request.status != COMPLETED:
            return
        row = request.request
        quoted = naming.shortened(row.reference.partition("//")[0], naming.REQUEST, row.pk)
        one = Statements(self.act, self.party, request.period, request.account, quoted)
        if request.statement in OF_CASH:
            drafts = one.cash(request.statement[2:], request.currency)
        else:
            write = {HOLDINGS: one.holdings, POSTINGS: one.postings}.get(request.statement)
            drafts = (write or one.pending)()
        self._send(row.subject, row.reference, drafts)

    def _upload(self, upload: Upload) -> None:
        if upload.kind != MT_MESSAGE or upload.status != Upload.DONE or not upload.refused:
            return
        with upload.file.open("rb") as file:
            messages = inbound.Delivery(TIMETABLE, file.read()).messages
        faults = defaultdict(list)
        for one in upload.faults.order_by("line", "pk"):
            faults[one.line].append(Fault(one.column, one.message))
        self.reject(
            f"upload:{upload.pk}", [(messages[line], found) for line, found in faults.items()]
        )

    def _last(self, subject: str) -> Dispatch | None:
        return Dispatch.objects.filter(party=self.party, subject=subject).order_by("pk").last()

    def _send(self, subject: str, about: str, drafts: Iterable[Draft], digest: str = "") -> None:
        """Unless the last that was said on this subject was the same."""
        if (last := self._last(subject)) and last.digest == digest:
            return
        with batch.preview():  # For its caches.
            by_type = defaultdict(list)
            for draft in drafts:
                by_type[draft.type].append(draft.values)
        for message_type, alike in by_type.items():
            for start in range(0, len(alike), MOST_IN_A_FILE):
                one = Dispatch.objects.create(
                    party=self.party,
                    at=self.act.at,
                    type=message_type,
                    subject=subject,
                    digest=digest,
                    about=about,
                )
                self._write(one, alike[start : start + MOST_IN_A_FILE])

    def _write(self, one: Dispatch, messages: list[Values]) -> None:
        bics = (naming.own_bic(), self.participant.bic or naming.NO_BIC)
        texts: list[str] = []
        for values in messages:
            own = {"reference": one.reference(len(texts) + 1), "prepared": self.act.at}
            try:
                texts.append(writing.message(one.type, *bics, values | own))
            except writing.Unwritable as fault:
                text = say(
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


def _digest(said: object) -> str:
    return hashlib.sha256(repr(said).encode()).hexdigest()
