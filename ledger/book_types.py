"""Tells cash from securities, and which books may be overdrawn, from their codes alone.

Constraints on `Book` and `Asset` keep these answers true.
"""

from core.actors import CSD
from core.documents import Named
from ledger.balances import PositionKey
from ledger.models import BANK, CURRENCY_LENGTH, REGISTRY


def is_cash(asset: str) -> bool:
    return len(asset) == CURRENCY_LENGTH


def is_fund(key: PositionKey) -> bool:
    """The guarantee fund holds only cash, so an account that bears its code is not the fund."""
    holder, asset = key
    return holder == CSD and is_cash(asset)


def may_overdraw(key: PositionKey) -> bool:
    holder, asset = key
    return holder in (CSD, BANK) if is_cash(asset) else holder == REGISTRY


def named_asset(asset: str) -> object:
    return asset if is_cash(asset) else Named.of("product", asset)


def named_holder(holder: str, asset: str) -> Named | None:
    """Participants hold cash, and accounts hold securities."""
    return Named.of("participant" if is_cash(asset) else "account", holder)
