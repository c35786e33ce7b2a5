"""The names under which the audit trail shows its operations and the system's own actors."""

from functools import cache

from django.utils import translation
from django.utils.translation import gettext_lazy as _

from core.messages import CodeLabel, Translatable, label_for, name_code
from depository.requests import actions
from depository.requests.kinds import KINDS
from operations.audit import checkpoints
from operations.monitoring import backup_status

SYSTEM_ACTORS = {
    "Timetable": _("Timetable"),
    "Applicant": _("Applicant"),
    "Replay": _("Replay"),
    "Command line": _("Command line"),
}
OTHER_OPERATIONS = {
    "accept_file": _("Import the file"),
    "add_key": _("Add the key"),
    "apply": _("Apply to become a participant"),
    "attach": _("Attach"),
    "book_statement": _("Upload a bank statement"),
    "change_password": _("Change password"),
    "check_file": _("Check the file"),
    "choose_mail": _("E-mail settings"),
    "close": _("Close"),
    "continue_matching": _("Match repo orders"),
    "continue_queue": _("Recycle instructions"),
    "decide_file": _("Import the file"),
    "discard_file": _("Remove the file"),
    "download_payment_order": _("Download a payment order"),
    "funding": _("Funding deadline"),
    "give_up_delivery": _("Abandon a delivery"),
    "go_back": _("Restore the database"),
    "issue_token": _("Issue a token"),
    "list_series": _("Listing futures series"),
    "main_cycle": _("Main cycle"),
    "open": _("Open"),
    "open_page": _("Open a page"),
    "outage": _("Outage"),
    "readmit": _("Readmit a user"),
    "repo_cycle": _("Repo cycle"),
    "reset_password": _("Reset a password"),
    "retry_delivery": _("Retry a delivery"),
    "revoke": _("Revoke"),
    "run_batch": _("Late batch"),
    "second_factor": _("Two-factor sign-in"),
    "send_mail": _("Mail"),
    "set_password": _("Set your password"),
    "set_up_second_factor": _("Set up two-factor sign-in"),
    "sign_in": _("Sign in"),
    "sign_out": _("Sign out"),
    "upload": _("Import a file"),
    "warn": _("Forecast"),
    backup_status.VERIFYING: _("Backup"),
    checkpoints.WEEKLY: _("Full audit"),
}


@cache
def operation_names() -> dict[str, Translatable]:
    declared = [one for kind in KINDS.values() for one in actions.actions_of(kind).values()]
    # Kinds may give one action different labels, and the shortest is the most general.
    with translation.override("en"):
        declared.sort(key=lambda one: -len(str(one.label)))
    return {
        **{one.name: one.label for one in declared},
        **{f"submit {kind.name}": kind.title for kind in KINDS.values()},
        **OTHER_OPERATIONS,
    }


def operation_label(name: str) -> CodeLabel:
    if name.startswith("late_"):
        return name_code(name, _("Late batch"))
    # A refused action has whatever name its sender gave it, which is no template.
    return name_code(
        name, operation_names().get(name, label_for(name) if name.isidentifier() else name)
    )


def actor_label(name: str) -> CodeLabel:
    return name_code(name, SYSTEM_ACTORS.get(name, name))
