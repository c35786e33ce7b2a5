"""The statuses of requests and their records. The values are public."""

from django.db import models


class RequestStatus(models.TextChoices):
    # Any kind of request.
    UNSIGNED = "unsigned"
    DISCARDED = "discarded"
    PENDING = "pending"
    APPROVED = "approved"
    COMPLETED = "completed"
    REJECTED = "rejected"
    CANCELLED = "cancelled"
    LAPSED = "lapsed"
    # Standing approvals and pledges.
    ACTIVE = "active"
    REVOKED = "revoked"
    DISCHARGING = "discharging"
    ENFORCING = "enforcing"
    DISCHARGED = "discharged"
    ENFORCED = "enforced"
    MOVED = "moved"
    # Lodgements and loans.
    INCOMPLETE = "incomplete"
    FAILED = "failed"
    ON_LOAN = "on_loan"
    RETURNED = "returned"
    # Settlement instructions, challenges and advances.
    UNMATCHED = "unmatched"
    MATCHED = "matched"
    UPHELD = "upheld"
    ADVANCED = "advanced"
    REPAID = "repaid"
    # Repos and the restrictions on them.
    PROPOSED = "proposed"
    OPEN = "open"
    CLOSED = "closed"
    TERMINATED = "terminated"
    ANNULLED = "annulled"
    IN_FORCE = "in_force"
    LIFTED = "lifted"
    # Invoice queries and waivers.
    ANSWERED = "answered"
    QUESTIONED = "questioned"
    GRANTED = "granted"
    DECLINED = "declined"
    # Defaults, account moves and files of accounts.
    IN_DEFAULT = "in_default"
    AGREED = "agreed"
    RECEIVING = "receiving"
    PROCESSING = "processing"


def request_statuses() -> list[tuple[str, str]]:
    """The choices of a status column. As a function, it lets a new status need no migration."""
    return [(one.value, str(one.label)) for one in RequestStatus]
