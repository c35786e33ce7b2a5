"""Requests to invite and change users, and to set a participant's four-eyes and message options."""

import re
from collections.abc import Iterable, Mapping
from itertools import chain, count

from django.utils.translation import gettext_lazy as _
from django_otp import devices_for_user

from core.actors import CSD, PARTICIPANT_ROLES, STAFF_ROLES, Role
from core.acts import Act
from core.fields import Choice, Flag, MessageStandard, Text
from core.messages import msg
from core.refusals import Duplicate, Forbidden, Invalid, NotAllowed, Unknown
from depository.fields import Email, ParticipantField
from depository.models import Participant, User
from depository.notifications.notices import alert_staff
from depository.own_bic import own_bic
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, Kind
from depository.requests.reviewed import MEMBERSHIP
from depository.users.email_identity import canonical_address, require_own_mailbox

ROLES = [role.value for role in (*PARTICIPANT_ROLES, *STAFF_ROLES)]
READERS = (Role.VIEWER, Role.AUDITOR)
# The limit for one participant. Each user may be mailed every notice, and has an SFTP inbox.
MOST_USERS = 1000


class Username(Text):
    def read(self, text: str) -> str:
        if not re.fullmatch(r"[a-z0-9][a-z0-9.@_+-]{1,99}", username := text.lower()):
            raise Invalid("Use 2 to 100 Latin letters, digits, dots and dashes.")
        return username


def require_free_username(username: str) -> None:
    if User.objects.filter(username=username).exists():
        raise Duplicate("That sign-in name is taken. Choose another.", field="username")


def free_username_like(username: str) -> str:
    names = chain([username], (f"{username[:90]}-{number}" for number in count(2)))
    return next(name for name in names if not User.objects.filter(username=name).exists())


def invite(
    username: str, email: str, role: str, participant: Participant | None, **more: object
) -> None:
    user = User(username=username, email=email, role=role, participant=participant, **more)
    require_own_mailbox(user)
    user.is_staff, user.awaits_invitation = participant is None, True
    user.set_unusable_password()
    user.save()


class UserAdministration(Kind):
    """Sent by a participant's administrator for its own people, or by staff for anyone."""

    group = MEMBERSHIP
    senders = Sender.PARTICIPANT | Sender.STAFF
    supervised = True
    allowed_while_suspended = True

    participant = ParticipantField(
        own=True, hint=_("Empty means the depository's staff.")
    ).optional()

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        administrators = User.objects.filter(pk=act.actor.user_id or 0, is_administrator=True)
        return act.actor.is_staff or administrators.exists()

    def check(self, act: Act) -> None:
        author = self.request.entered_by_id if hasattr(self, "request") else act.actor.user_id
        is_administrator = User.objects.filter(pk=author or 0, is_administrator=True).exists()
        if act.actor.party != CSD and not is_administrator and not act.actor.is_replay:
            raise Forbidden("Only your organisation's administrator can do this.")

    def require_valid_role(self, role: str | None) -> None:
        if role and role not in (PARTICIPANT_ROLES if self.participant else STAFF_ROLES):
            raise NotAllowed("That role does not exist in this organisation.", field="role")

    def require_room(self) -> None:
        if self.participant and self.participant.users.filter(is_active=True).count() >= MOST_USERS:
            raise NotAllowed(
                "A participant may have at most {limit} users. End another user's access first.",
                limit=MOST_USERS,
            )


class NewUser(UserAdministration):
    name = "users"
    title = _("Invite a user")
    guidance = _(
        "They get a link by e-mail with which to set a password. A viewer reads, a submitter also "
        "sends requests, and an authoriser also countersigns."
    )

    username = Username(_("Sign-in name"))
    email = Email(_("E-mail"))
    role = Choice(_("Role"), ROLES)
    is_administrator = Flag(_("Manages users"), column="administrator").optional(False)

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        return {} if act.actor.is_staff else {"role": PARTICIPANT_ROLES}

    def check(self, act: Act) -> None:
        super().check(act)  # First, so that only those who invite can learn which names are taken.
        require_free_username(self.username)
        self.require_valid_role(self.role)
        self.require_room()
        require_own_mailbox(User(email=self.email, participant=self.participant))

    def start(self, act: Act) -> None:
        invite(
            self.username,
            self.email,
            self.role,
            self.participant,
            is_administrator=self.is_administrator,
        )
        self.set_status(act, COMPLETED)


class UserChange(UserAdministration):
    name = "user_changes"
    title = _("Change a user")
    guidance = _(
        "Fields left empty stay as they are. Any change ends the user's sessions, tokens and keys, "
        "and stops their waiting files. Ending their access takes effect at once, with no second "
        "person."
    )

    username = Username(_("Sign-in name"))
    role = Choice(_("Role"), ROLES).optional()
    is_active = Flag(_("May sign in"), column="active").optional()
    is_administrator = Flag(_("Manages users"), column="administrator").optional()
    reset_second_factor = Flag(_("Reset two-factor sign-in")).optional()

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        return {} if act.actor.is_staff else {"role": PARTICIPANT_ROLES}

    def ends_access(self, act: Act, step: str = "") -> bool:
        return self.is_active is False

    def current_values(self, act: Act) -> Mapping[str, object]:
        user = User.objects.filter(username=self.username, participant=self.participant)
        if not (found := user.first()):
            return {}
        rights = {"role": found.role, "is_administrator": found.is_administrator}
        rights["is_active"] = found.has_access
        return {name: old for name, old in rights.items() if getattr(self, name) is not None}

    def check(self, act: Act) -> None:
        user = User.objects.filter(username=self.username, participant=self.participant).first()
        if not user:
            raise Unknown("This organisation has no such user.", field="username")
        super().check(act)
        self.require_valid_role(self.role)
        if user.pk == act.actor.user_id:
            raise Forbidden("You cannot change your own rights. Ask a colleague.")
        changes_role = self.role not in (None, user.role, *READERS)
        gains = changes_role or (self.is_administrator and not user.is_administrator)
        # One signature would grant rights that take effect when access is restored.
        if gains and self.is_active is False:
            raise NotAllowed(
                "You cannot grant new rights while ending a user's access. Make the two changes "
                "separately.",
                field="active",
            )
        steps_down = self.is_active is False or self.role not in (None, Role.SUPERVISOR)
        supervisors = User.objects.filter(role=Role.SUPERVISOR)
        if steps_down and [one for one in supervisors if one.is_working] == [user]:
            raise NotAllowed("The depository must keep at least one supervisor.")
        returns = self.is_active and not user.is_active
        if returns:
            self.require_room()
        if returns or self.reset_second_factor or changes_role:
            require_own_mailbox(user, field="username")

    def start(self, act: Act) -> None:
        user = User.objects.get(username=self.username)
        for name in ("role", "is_active", "is_administrator"):
            if getattr(self, name) is not None:
                setattr(user, name, getattr(self, name))
        if self.is_active is not None:
            user.awaits_readmission = False
        if self.reset_second_factor:
            self._reset_second_factor(act, user)
        # The change ends any link that was sent, so whoever has no password needs a new one.
        user.awaits_invitation = user.is_active and not user.has_usable_password()
        user.save()
        self.set_status(act, COMPLETED)
        if self.is_active is False and act.actor.party == CSD:
            text = msg(
                "{who} has ended the access of {user}.", who=act.actor.name, user=user.username
            )
            alert_staff(act, text, self.request.link)

    def _reset_second_factor(self, act: Act, user: User) -> None:
        for device in list(devices_for_user(user, confirmed=None)):
            device.delete()
        user.generation += 1
        is_alone = self.participant and act.actor.party != CSD and not self.participant.four_eyes
        if is_alone or self.ends_access(act):
            # No second person vouches for it, so the user's mailbox must. Otherwise an
            # administrator who knew a colleague's password could become that colleague.
            user.set_unusable_password()


class Preferences(UserAdministration):
    name = "preferences"
    title = _("Organisation settings")
    guidance = _(
        "With maker-checker (four eyes) on, an authoriser must countersign what a colleague enters."
    )

    participant = ParticipantField(own=True)
    requires_second = Flag(
        _("Maker-checker: require a second signature"), column="four_eyes"
    ).optional()
    email = Email(_("E-mail for notices")).optional()
    messages = MessageStandard(
        _("Message standard"),
        Participant.STANDARDS,
        hint=_("For the statuses, confirmations and statements that you are sent."),
    ).optional()

    def current_values(self, act: Act) -> Mapping[str, object]:
        changing = (field for field, _new in self.filled() if field.name != "participant")
        return {field.name: getattr(self.participant, field.column) for field in changing}

    def check(self, act: Act) -> None:
        super().check(act)
        if self.messages == Participant.ISO_15022:
            own_bic("messages")
        users = User.objects.filter(participant=self.participant)
        signers = [user for user in users if user.may_sign]
        people = {canonical_address(user.email) for user in signers}
        has_authoriser = any(user.role == Role.AUTHORISER for user in signers)
        if self.requires_second and (len(people) < 2 or not has_authoriser):
            raise NotAllowed("Maker-checker needs two users, one of them an authoriser.")

    def start(self, act: Act) -> None:
        changes = {f.column: value for f, value in self.filled() if f.column != "participant"}
        if self.messages not in (None, self.participant.messages):
            changes["messages_since"] = act.at
        Participant.objects.filter(pk=self.owner()).update(**changes)
        self.set_status(act, COMPLETED)
