"""The `action` decorator and `Sender` flags, with which a kind declares who may do
what, and when.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import Flag, auto
from typing import Any, Concatenate, Generic

from django_stubs_ext import StrOrPromise
from typing_extensions import TypeVar

from core.actors import CSD
from core.acts import Act
from core.documents import Block
from core.fields import Field
from depository.models.records import Workflow
from depository.models.statuses import RequestStatus
from depository.requests.debits import Debit

# The kind that declares the action. All its callbacks must accept that kind.
OwnKind = TypeVar("OwnKind", bound=Workflow, default=Workflow)
F = TypeVar("F", bound=Callable[..., None])


class Sender(Flag):
    PARTICIPANT = auto()
    STAFF = auto()
    EXCHANGE = auto()
    APPLICANT = auto()


def staff(request: Workflow) -> str:
    return CSD


def sender(request: Workflow) -> str:
    return request.request.sender


def is_approved(request: Workflow) -> bool:
    """For `four_eyes`: what two people approved, one alone cannot undo."""
    return request.status == RequestStatus.APPROVED


@dataclass(frozen=True)
class Action(Generic[OwnKind]):
    name: str
    label: StrOrPromise
    # The party, or parties, that may take it.
    by: Callable[[OwnKind], str | Collection[str]]
    when: Collection[str]
    takes: Mapping[str, Field[Any]]
    # The deadline, and the rule that sets it.
    until: Callable[[OwnKind, Act], datetime | None] | None
    rule: str
    # Whether the action makes sense now. If not, it is not offered, and is refused.
    only_if: Callable[[OwnKind, Act], bool] | None
    # Whether the request is waiting for it, which puts it in those parties' queues. Where only
    # some of them have yet to act, a function names these.
    awaited: bool | Callable[[OwnKind], Collection[str]]
    # Whether staff need a second signature for it. A participant chooses that for itself.
    four_eyes: bool | Callable[[OwnKind], bool] = False
    # Who may be debited by it, given the request, the act and the action's values. None: nobody.
    debits: Callable[Concatenate[OwnKind, Act, ...], Collection[Debit]] | None = None
    # The facts and calculations shown to its signers. It takes the same arguments as `debits`.
    preview_details: Callable[Concatenate[OwnKind, Act, ...], Sequence[Block]] | None = None
    # Whether it means the same in each status of `when`, so a first signature outlasts a change.
    in_any_status: bool = False

    def needs_four_eyes(self, request: OwnKind) -> bool:
        """Whether staff need a second signature. An action that can debit always does."""
        asked = self.four_eyes(request) if callable(self.four_eyes) else self.four_eyes
        return asked or self.debits is not None

    def parties(self, request: OwnKind) -> Collection[str]:
        parties = self.by(request)
        return [parties] if isinstance(parties, str) else parties

    def awaits(self, request: OwnKind) -> Collection[str]:
        if callable(self.awaited):
            return self.awaited(request)
        return self.parties(request) if self.awaited else []

    def deadline(self, request: OwnKind, act: Act) -> datetime | None:
        return self.until(request, act) if self.until else None

    def applies(self, request: OwnKind, act: Act) -> bool:
        return request.status in self.when and (not self.only_if or self.only_if(request, act))

    def is_open(self, request: OwnKind, act: Act) -> bool:
        if not self.applies(request, act):
            return False
        deadline = self.deadline(request, act)
        return not deadline or act.as_of < deadline


def action(
    label: StrOrPromise,
    *,
    by: Callable[[OwnKind], str | Collection[str]],
    when: Collection[str] = (RequestStatus.PENDING,),
    until: Callable[[OwnKind, Act], datetime | None] | None = None,
    rule: str = "",
    only_if: Callable[[OwnKind, Act], bool] | None = None,
    awaited: bool | Callable[[OwnKind], Collection[str]] = False,
    four_eyes: bool | Callable[[OwnKind], bool] = False,
    debits: Callable[Concatenate[OwnKind, Act, ...], Collection[Debit]] | None = None,
    preview_details: Callable[Concatenate[OwnKind, Act, ...], Sequence[Block]] | None = None,
    in_any_status: bool = False,
    **takes: Field[Any],
) -> Callable[[F], F]:
    """Declare a method to be an action. Further keywords are the fields that it takes."""
    for name, field in takes.items():
        field.__set_name__(None, name)

    def declare(method: F) -> F:
        terms = (
            label,
            by,
            when,
            takes,
            until,
            rule,
            only_if,
            awaited,
            four_eyes,
            debits,
            preview_details,
        )
        vars(method)["action"] = Action(method.__name__, *terms, in_any_status)
        return method

    return declare
