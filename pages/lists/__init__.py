"""Importing this package declares every list."""

from pages.lists import money, register, settlement, work

__all__ = ["money", "register", "settlement", "work"]
