"""Ends a concluded repo, for whatever cause: releases locks, cancels legs and charges the
exchange's fee.
"""

from django.utils.translation import gettext_lazy as _

from billing import charges
from core import unit_of_work
from core.acts import Act
from core.fields import Percent
from core.messages import Message, msg
from core.money import percent_of
from core.parameters import Parameter
from ledger.journal import Lock, post
from repo import legs
from repo.markets import SIDES
from repo.models import OPEN, TERMINATED, Repo
from settlement import obligations

FEE = Parameter(
    "repo_fee_percent",
    Percent(_("KASE's fee for each side, % of the opening amount"), zero=True),
    "0",
)


def end_repo(
    act: Act, repo: Repo, status: str, note: Message | None = None, guilty: str = ""
) -> None:
    """The status is stored first, so that cancelling the legs finds the repo already ended."""
    if repo.status == OPEN and status == TERMINATED and legs.closing(repo).locking:
        lock = Lock(
            repo.buyer_account.code, repo.product.isin, -repo.units, repo.workflow.request.subject
        )
        post(act, "repo_unlock", repo.workflow.request.key, locks=[lock])
    repo.call_minor, repo.called_side, repo.entitled = None, "", ""
    repo.workflow.set_status(act, status, note)
    obligations.cancel(act, [legs.opening(repo), legs.closing(repo)], msg("Its repo has ended."))
    if repo.rules.is_kase:
        _charge_fees(act, repo, guilty)


def _charge_fees(act: Act, repo: Repo, guilty: str) -> None:
    """A side that is at fault pays the other's too (Rules 34 to 37)."""
    rate = FEE.on(repo.opening_date)
    fee_minor = percent_of(repo.opening_minor, rate, repo.currency)
    detail = msg("{rate}% of {base}", rate=rate, base=repo.money(repo.opening_minor))
    for side in SIDES:
        charge(act, repo, guilty or side, "repo_fee", fee_minor, detail)


def charge(
    act: Act, repo: Repo, side: str, kind: str, amount_minor: int, detail: Message, **owed: object
) -> None:
    """Buffered, since one cycle or cut-off may end thousands of repos."""
    if amount_minor > 0:
        party, money = repo.party(side), repo.money(amount_minor)
        unit_of_work.append(
            charges.build_charge(act, party, kind, repo.workflow.reference, money, detail, **owed)
        )
