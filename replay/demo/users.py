"""The demo's users. They are created in the demo's database and nowhere else."""

from collections.abc import Sequence
from typing import NamedTuple

from django.contrib.auth.hashers import make_password
from django.db import transaction

from core.actors import Role
from core.acts import lock_books
from core.guards import enter_operation
from depository.models import User

PASSWORD = "qoima-demo"


class DemoUser(NamedTuple):
    username: str
    role: str
    participant: str | None
    about: str


DEMO_USERS = (
    DemoUser("operator", Role.OPERATOR, None, "CSD staff"),
    DemoUser("supervisor", Role.SUPERVISOR, None, "CSD staff; countersigns rule changes"),
    DemoUser("auditor", Role.AUDITOR, None, "CSD staff; reads only"),
    DemoUser("broker-a", Role.AUTHORISER, "A", "Argali Securities"),
    DemoUser("broker-a-viewer", Role.VIEWER, "A", "Argali Securities; reads only"),
    DemoUser("broker-b", Role.AUTHORISER, "B", "Bustard Capital, which is short today"),
    DemoUser("broker-c", Role.AUTHORISER, "C", "Caracal Markets"),
    DemoUser("custodian", Role.SUBMITTER, "K", "Kulan Custody, which requires four eyes"),
    DemoUser("custodian-authoriser", Role.AUTHORISER, "K", "Kulan Custody's second person"),
)


@transaction.atomic
def create(sign_ins: Sequence[DemoUser] = DEMO_USERS) -> None:
    hashed = make_password(PASSWORD)
    lock_books()
    enter_operation()
    User.objects.bulk_create(
        User(
            username=one.username,
            password=hashed,
            email=f"{one.username}@demo.invalid",
            role=one.role,
            participant_id=one.participant,
            is_staff=not one.participant,
            is_administrator=one.role == Role.AUTHORISER,
        )
        for one in sign_ins
    )
