"""Checks a new repo's security, participants and term against its market's rules."""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, timedelta

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.clock import day_of
from core.fields import Field
from core.messages import cite_rule
from core.parameters import Parameter
from core.refusals import Invalid, NotAllowed, TooLate
from corporate.models import Distribution
from depository.models import Product
from depository.requests.kinds import APPROVED, PENDING
from repo.kinds.restrictions import is_banned
from repo.markets import AIX, DIRECT, SIDES
from repo.models import Repo

AIX_TERMS = [1, 7, 14, 28]
MAX_DIRECT_DAYS = 90
UNPRICED_DAYS = 15
IDENTITY_DAYS = 30
REDEMPTIONS = "redemptions"


class TermDaysField(Field[list[int]]):
    def read(self, text: str) -> list[int]:
        if not re.fullmatch(r"[1-9][0-9]{0,2}( +[1-9][0-9]{0,2})*", text):
            raise Invalid("List whole days, separated by spaces.")
        return [int(days) for days in text.split()]

    def write(self, value: list[int]) -> str:
        return " ".join(map(str, value))


KASE_TERMS = Parameter(
    "kase_repo_terms",
    TermDaysField(_("Terms of automatic and netting repo, days")),
    "1 2 3 7 14 30 90",
)


def eligible_isins(*markets: str) -> Iterable[str]:
    return Product.objects.filter(repo_markets__overlap=markets).values_list("pk", flat=True)


def require_eligible(act: Act, repo: Repo) -> None:
    if not act.is_before(Time.CUT_OFF):
        raise TooLate(
            "Nothing settles after the cut-off at {time}.", time=act.today_at(Time.CUT_OFF)
        )
    if not act.calendar.is_settlement_day(act.day):
        raise NotAllowed("A repo opens on its trade date, which must be a settlement day.")
    for side in SIDES:
        _require_eligible_side(act, repo, side)
    _require_term(act, repo)
    closing_date = act.calendar.settlement_day_from(act.day + timedelta(days=repo.term_days))
    require_eligible_product(act, repo.product, repo.market, closing_date)


def require_eligible_product(act: Act, product: Product, market: str, closing_date: date) -> None:
    if market not in product.repo_markets:
        rule = "AIX CSD 6-1.1.1" if market == AIX else "Rules 11"
        raise NotAllowed(
            "{isin} is not eligible for this market ({rule}).",
            field="isin",
            isin=product.isin,
            rule=cite_rule(rule),
        )
    require_no_redemption(product, act.day, closing_date)
    if market != DIRECT:
        return
    if product.issuer and is_banned(product.issuer):
        raise NotAllowed(
            "{issuer} is banned from direct repo (Rules 12).", field="isin", issuer=product.issuer
        )
    if (days := unpriced_days(act, product)) is not None and days >= UNPRICED_DAYS:
        raise NotAllowed(
            "{isin} has had no price for {days} {days:day|days} (Rules 14).",
            field="isin",
            isin=product.isin,
            days=days,
        )


def require_no_redemption(product: Product, opening_date: date, closing_date: date) -> None:
    announced = unit_of_work.get_or_compute(REDEMPTIONS, "unpaid", _unpaid_redemptions).get(
        product.isin, []
    )
    days = [day for day in (product.maturity, *(paid for _fixed, paid in announced)) if day]
    if days and min(days) <= closing_date:
        raise NotAllowed(
            "A repo must close before the security is redeemed on {day} (Rules 15).", day=min(days)
        )
    if days := [fixed for fixed, _paid in announced if opening_date <= fixed <= closing_date]:
        raise NotAllowed(
            "A repo must close before {day}, the record date of a redemption (Rules 15).",
            day=min(days),
        )


def unpriced_days(act: Act, product: Product) -> int | None:
    last = product.last_trade_at(act.as_of)
    return (act.day - day_of(last[1])).days if last else None


def _unpaid_redemptions() -> dict[str, list[tuple[date, date]]]:
    """The record and payment dates, by ISIN."""
    announced = Distribution.objects.filter(status__in=(PENDING, APPROVED))
    found = defaultdict(list)
    for one in announced.exclude(pays=Distribution.Pays.INCOME):
        found[one.product_id].append((one.record_date, one.payment_date))
    return found


def _require_eligible_side(act: Act, repo: Repo, side: str) -> None:
    account, field = repo.account(side), f"{side}_account"
    if "member" not in account.participant.roles:
        rule = "Rules 6" if repo.rules.is_kase else "AIX CSD 6-1"
        raise NotAllowed(
            "Only members of the exchange may trade repo ({rule}).",
            field=field,
            rule=cite_rule(rule),
        )
    account.participant.require_active()
    expires = account.id_expires
    is_expiring = repo.rules.is_kase and expires and (expires - act.day).days <= IDENTITY_DAYS
    if is_expiring and not _is_only_named(act, repo, account.participant_id):
        raise NotAllowed(
            "The identity document on {account} expires within 30 days (Rules 7-1).",
            field=field,
            account=account,
        )


def _is_only_named(act: Act, repo: Repo, party: str) -> bool:
    """A named party's client documents are checked only once it confirms, or any preview would
    reveal them.
    """
    is_proposal = repo.market == DIRECT and act.actor.party != CSD and not act.actor.is_replay
    return is_proposal and party not in (act.actor.party, *repo.confirmed_by)


def _require_term(act: Act, repo: Repo) -> None:
    if repo.market == DIRECT:
        if repo.term_days > MAX_DIRECT_DAYS:
            raise NotAllowed(
                "A direct repo runs for 90 days at most (Rules 15).", field="term_days"
            )
        return
    terms, rule = (
        (AIX_TERMS, "AIX CSD 6-1") if repo.market == AIX else (KASE_TERMS.on(act.day), "Rules 15")
    )
    if repo.term_days not in terms:
        raise NotAllowed(
            "The term must be one of {terms} days ({rule}).",
            field="term_days",
            terms=terms,
            rule=cite_rule(rule),
        )
