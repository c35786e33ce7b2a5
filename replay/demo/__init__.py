"""The demo: a sample market, its users, and a clock that can be moved forward."""

from replay.demo.clock import advance, resume
from replay.demo.users import DEMO_USERS, PASSWORD

__all__ = ["DEMO_USERS", "PASSWORD", "advance", "resume"]
