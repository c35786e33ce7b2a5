from rehearsal.demo.clock import advance, resume
from rehearsal.demo.people import PASSWORD, SIGN_INS

__all__ = ["PASSWORD", "SIGN_INS", "advance", "resume"]
