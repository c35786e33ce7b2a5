"""Formats logs as one JSON object a line, with credentials removed."""

import logging
import re
import warnings

from pythonjsonlogger.json import JsonFormatter

# Importing asyncssh triggers non-JSON warnings about algorithms that Qoima never uses.
warnings.filterwarnings("ignore", message=".* is deprecated", module="asyncssh")

SECRETS = re.compile(
    r"""
    (?<=://)[^/\s:@]*:[^/\s@]+(?=@)   # A password in a URL.
    | qoima_[\w-]{40,}                # An API token.
    | (?<=/reset/)[\w-]+/[\w-]+       # A password reset link.
    """,
    re.VERBOSE,
)


class Formatter(JsonFormatter):
    def __init__(self) -> None:
        super().__init__("%(levelname)s %(name)s %(message)s", timestamp=True)

    def format(self, record: logging.LogRecord) -> str:
        return SECRETS.sub("[hidden]", super().format(record))
