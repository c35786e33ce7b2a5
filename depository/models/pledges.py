"""The record of a pledge, which the Procedures call a security interest (4.3-1)."""

from datetime import date
from typing import Protocol

from django.db import models
from django.db.models import F, Q

from core.guards import immutable_columns, never_deleted
from core.hash_chain import Chained
from depository.models.parties import Account
from depository.models.products import Product
from depository.models.records import Record, Workflow
from depository.models.statuses import RequestStatus

ACTIVE = RequestStatus.ACTIVE
DISCHARGING = RequestStatus.DISCHARGING
ENFORCING = RequestStatus.ENFORCING
IN_FORCE = (ACTIVE, DISCHARGING, ENFORCING)
DISCHARGED, ENFORCED = RequestStatus.DISCHARGED, RequestStatus.ENFORCED

PLEDGES = Chained(
    "depository_pledge",
    "Pledge",
    "request_id",
    (
        "status",
        "product_id",
        "quantity",
        "debtor_account_id",
        "secured_account_id",
        "locked",
        "asked",
        "enforcement_date",
        "may_be_enforced",
    ),
)


class PledgeWorkflow(Workflow, Protocol):
    notice_date: date | None
    under_notice: int | None


class Pledge(Record):
    """Securities locked on the debtor's account in a secured party's favour (4.3-1)."""

    workflow: PledgeWorkflow

    product = models.ForeignKey(Product, models.PROTECT, related_name="+")
    quantity = models.BigIntegerField()
    debtor_account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    secured_account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    locked = models.BigIntegerField(default=0)
    # The secured party's notice, while one runs: how much, and for an enforcement, when.
    asked = models.BigIntegerField(null=True)
    enforcement_date = models.DateField(null=True)
    may_be_enforced = models.BooleanField(default=False)

    class Meta:
        triggers = [
            *PLEDGES.triggers(),
            *never_deleted(),
            immutable_columns("product_id", "debtor_account_id", "secured_account_id"),
        ]
        constraints = [
            models.CheckConstraint(
                name="pledge_locks_while_in_force",
                condition=Q(status__in=IN_FORCE, locked__gt=0, locked__lte=F("quantity"))
                | Q(~Q(status__in=IN_FORCE), locked=0),
            ),
            models.CheckConstraint(
                name="pledge_asks_for_what_is_locked",
                condition=Q(asked=None) | Q(asked__gt=0, asked__lte=F("locked")),
            ),
        ]
        indexes = [
            models.Index(
                fields=["enforcement_date"],
                condition=Q(may_be_enforced=True),
                name="pledges_to_enforce",
            )
        ]

    @property
    def enforcement_approved(self) -> bool | None:
        """None rather than False, so that the request's page omits it until it is approved."""
        return self.may_be_enforced or None
