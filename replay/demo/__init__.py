from replay.demo.clock import advance, resume
from replay.demo.users import DEMO_USERS, PASSWORD

__all__ = ["DEMO_USERS", "PASSWORD", "advance", "resume"]
