"""The statuses of an obligation. The values are public."""

from django.db import models


class ObligationStatus(models.TextChoices):
    PENDING = "pending"
    SETTLED = "settled"
    ESCALATED = "escalated"
    CANCELLED = "cancelled"
