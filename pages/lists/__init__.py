"""Importing this package declares every list."""

from pages.lists import corporate, debts, money, outstanding, queue, register, settlement, work

__all__ = ["corporate", "debts", "money", "outstanding", "queue", "register", "settlement", "work"]
