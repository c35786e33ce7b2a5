"""Importing this package declares every list."""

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
