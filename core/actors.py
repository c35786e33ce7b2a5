"""The user or system process that performs an operation, with its role and party."""

from dataclasses import dataclass
from enum import StrEnum

# The depository's own party code: staff act for it, and the guarantee fund's book bears it.
CSD = "CSD"


class Role(StrEnum):
    OPERATOR = "operator"
    SUPERVISOR = "supervisor"
    AUDITOR = "auditor"
    VIEWER = "viewer"
    SUBMITTER = "submitter"
    AUTHORISER = "authoriser"
    EXCHANGE = "exchange"
    APPLICANT = "applicant"
    SYSTEM = "system"


STAFF_ROLES = (Role.OPERATOR, Role.SUPERVISOR, Role.AUDITOR)
PARTICIPANT_ROLES = (Role.VIEWER, Role.SUBMITTER, Role.AUTHORISER)


@dataclass(frozen=True)
class Actor:
    name: str
    role: str
    party: str = CSD
    user_id: int | None = None
    # A second person has already approved what this actor sends, as with a countersigned file.
    countersigned: bool = False
    # In a replay, paperwork is taken as given: documents, bank details, a receiver's consent.
    is_replay: bool = False
    # The uploaded file whose rows this actor is sending, so that what they book can be traced.
    upload_id: int | None = None

    @property
    def is_staff(self) -> bool:
        return self.party == CSD and self.role not in (Role.EXCHANGE, Role.APPLICANT)

    @property
    def may_write(self) -> bool:
        return self.role not in (Role.AUDITOR, Role.VIEWER)

    @property
    def may_countersign(self) -> bool:
        return self.role in (Role.OPERATOR, Role.SUPERVISOR, Role.AUTHORISER)

    def sees(self, *parties: str) -> bool:
        return self.is_staff or (self.party != CSD and self.party in parties)


TIMETABLE = Actor("Timetable", Role.SYSTEM, countersigned=True)
APPLICANT = Actor("Applicant", Role.APPLICANT)


def replay_actor(party: str = CSD) -> Actor:
    role = Role.SUPERVISOR if party == CSD else Role.AUTHORISER
    return Actor("Replay", role, party, countersigned=True, is_replay=True)
