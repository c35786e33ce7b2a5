"""The base model of records: typed rows, such as a repo or a pledge, that a request creates."""

from collections.abc import Callable, Collection
from datetime import datetime
from typing import Protocol

from django.db import models

from core import unit_of_work
from core.acts import Act
from core.messages import Message
from depository.models.requests import Request
from depository.models.statuses import request_statuses


class Workflow(Protocol):
    """What the modules below `Kind` know of one.

    A record whose rules need more of their kind declares a narrower protocol for its `workflow`.
    """

    request: Request
    reference: str
    at: datetime

    @property
    def status(self) -> str: ...
    @property
    def record(self) -> "Record | None": ...
    @record.setter
    def record(self, record: "Record | None") -> None: ...
    def set_status(self, act: Act, status: str, note: Message | None = None) -> None: ...
    def add_note(self, act: Act, note: Message) -> None: ...
    def abandon(self, act: Act, status: str, why: Message) -> None: ...
    def product_redeemed(self, act: Act) -> None: ...
    def save(self, act: Act) -> None: ...
    def due(self, act: Act) -> datetime: ...
    def sender_party(self, act: Act) -> str: ...
    def consenting_parties(self) -> Collection[str]: ...


# By the name of a kind. Each kind enters itself, since kinds import the models.
WORKFLOW_LOADERS: dict[str, Callable[[Request], Workflow]] = {}


class Record(models.Model):
    """The typed state that lives on after a request.

    The request keeps who asked and signed, and when.
    """

    request = models.OneToOneField(Request, models.PROTECT, primary_key=True, related_name="+")
    # Copied from the request whenever that is saved, so that constraints and indexes can use it.
    status = models.CharField(max_length=20, choices=request_statuses)

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return self.workflow.reference

    @property
    def workflow(self) -> Workflow:
        """The request as its Kind, through which the status is moved and the parties are told."""
        if "_workflow" not in vars(self):
            row = unit_of_work.get(Request, self.pk)
            WORKFLOW_LOADERS[row.kind](row).record = self
        return vars(self)["_workflow"]
