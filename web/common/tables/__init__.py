"""The definitions of the list pages. Importing this package registers every `Listing`."""

from web.common.tables import (
    activity,
    corporate,
    debts,
    money,
    outstanding,
    queue,
    register,
    settlement,
)

__all__ = [
    "activity",
    "corporate",
    "debts",
    "money",
    "outstanding",
    "queue",
    "register",
    "settlement",
]
