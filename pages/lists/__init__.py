"""Importing this package declares every list."""

from pages.lists import corporate, debts, money, queue, register, settlement, work

__all__ = ["corporate", "debts", "money", "queue", "register", "settlement", "work"]
