"""The base model of records: typed rows, such as a repo or a pledge, that a request creates."""

from typing import Any

from django.db import models

from core import unit_of_work
from depository.models.requests import Request


class Record(models.Model):
    """The typed state that lives on after a request.

    The request keeps who asked and signed, and when.
    """

    request = models.OneToOneField(Request, models.PROTECT, primary_key=True, related_name="+")
    # Copied from the request whenever that is saved, so that constraints and indexes can use it.
    status = models.CharField(max_length=20)

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return self.workflow.reference

    @property
    def workflow(self) -> Any:
        """The request as its Kind, through which the status is moved and the parties are told."""
        if "_workflow" not in vars(self):
            # A local import, because kinds import the models.
            from depository.requests.kinds import load

            load(unit_of_work.get(Request, self.pk)).record = self
        return vars(self)["_workflow"]
