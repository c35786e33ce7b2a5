"""The stages that every request has: its sending, the actions that it awaits, and its end."""

from datetime import datetime
from typing import NamedTuple

from django.utils.text import capfirst
from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.documents import Named, Stage, StepState
from core.messages import Message, label_for
from core.models import AuditRecord
from depository.models import Request
from depository.requests.kinds import BACK_OUT_ACTIONS, DISCARDED, UNSIGNED, Kind

ENDED_SHORT = (
    *("rejected", "declined", "lapsed", "cancelled", "discarded", "revoked"),
    *("failed", "incomplete", "terminated", "annulled"),
)


class StatusChange(NamedTuple):
    status: str
    party: str
    at: datetime
    note: Message | None

    def stage(self, state: StepState = "done") -> Stage:
        return Stage(heading(self.status), state, who(self.party), self.at, self.note)


def heading(status: str) -> str:
    return str(capfirst(str(label_for(status))))


def who(*parties: str) -> list[Named | None]:
    return [Named.of("participant", party) for party in sorted(set(parties))]


def status_changes(row: Request) -> list[StatusChange]:
    """Read back from the audit trail, where `Kind.set_status` writes each status and its note."""
    changes: list[StatusChange] = []
    for record in AuditRecord.trusted().filter(subject=row.subject).order_by("pk"):
        words, note = record.note, None
        if words and words.template == "{status}. {note}":
            words, note = words.values["status"], words.values["note"]
        if not words or words.values or not words.template.islower():
            continue
        status = words.template.replace(" ", "_")
        if not changes or changes[-1].status != status:
            changes.append(StatusChange(status, record.party, record.at, note))
    return changes


def sent(row: Request, changes: list[StatusChange]) -> list[Stage]:
    # The exchange, applicants and the timetable also send under the depository's code.
    sender = who(row.sender) if row.sender != CSD or row.entered_by_id else None
    stages = [Stage(_("Sent"), "done", sender, row.received_at)]
    if len(changes) > 1 and changes[0].status == UNSIGNED and row.status != DISCARDED:
        stages.append(Stage(_("Second signature"), "done", who(row.sender), changes[1].at))
    return stages


def awaited(act: Act, request: Kind) -> list[Stage]:
    row = request.request
    stages = [Stage(_("Second signature"), "current", who(one), row.due_at) for one in row.unsigned]
    for action in request.actions.values():
        is_open = action.name not in BACK_OUT_ACTIONS and action.is_open(request, act)
        if is_open and (parties := set(action.awaits(request)) - set(row.unsigned)):
            deadline = action.deadline(request, act) or row.due_at
            stages.append(Stage(action.label, "current", who(*parties), deadline))
    return stages


def has_ended(request: Kind) -> bool:
    return request.status not in (UNSIGNED, *request.open_statuses)


def ending(request: Kind, changes: list[StatusChange]) -> Stage:
    state: StepState = "failed" if request.status in ENDED_SHORT else "done"
    label = heading(request.shown_status(request.status))
    if not changes:
        return Stage(label, state, when=request.request.ended_at)
    return changes[-1].stage(state)._replace(label=label)
