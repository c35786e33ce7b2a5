"""Flags for securities that were left overnight on transit accounts."""

from django.db import models

from depository.models.parties import Account
from depository.models.products import Product


class TransitFlag(models.Model):
    """Securities left overnight on a transit settlement account (3.1.3, 3.5.8)."""

    day = models.DateField()
    account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    product = models.ForeignKey(Product, models.PROTECT, related_name="+")
    quantity = models.BigIntegerField()
