"""The bank accounts to which participants' money is paid."""

from core.events import Event

# With its IBAN. A follower may refuse it.
payee_proposed: "Event[[str]]" = Event()
