from gateway.demo.clock import advance, resume
from gateway.demo.people import PASSWORD, SIGN_INS

__all__ = ["PASSWORD", "SIGN_INS", "advance", "resume"]
