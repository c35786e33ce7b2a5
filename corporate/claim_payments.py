"""Holds and releases market claims, and adjusts them when their trade ends or an account moves."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

from django.db.models import Q, QuerySet
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.database import execute
from corporate.models import Distribution, Entitlement
from depository.jobs import SingleStepJob
from depository.models import Account
from depository.models.moves import successors_since
from depository.models.splits import splits_of
from depository.open_records import Successors
from depository.requests.kinds import APPROVED, COMPLETED, PENDING
from fails.models import BOUGHT_IN, BUYER, CLOSED_OUT, COMPENSATED, ESCALATED, KNOCK_ON, OPEN, Fail
from repo import income
from settlement import claim_changes, claims, obligations
from settlement.models import (
    CANCELLED,
    CLAIM,
    GROSS,
    MARKETS,
    REPLACEMENT,
    REPO_CLOSE,
    REPO_OPEN,
    SETTLED,
    UNSETTLED,
    Obligation,
)

HeldFor = Obligation.HeldFor


def _unpaid() -> QuerySet[Obligation]:
    unpaid = Obligation.objects.filter(status=PENDING, stream=GROSS, origin=CLAIM)
    return unpaid.filter(parent__isnull=False).exclude(parent__origin=CLAIM).order_by("pk")


def release(act: Act, paid: Distribution) -> None:
    """Release a distribution's claims once the issuer has paid."""
    # A closed repo's claim arises only now, when its seller's account may have moved.
    if paid.pays == Distribution.Pays.SOME_PRINCIPAL:
        _follow_moves_since_record(act, paid)
    _hold_or_release(
        act, [unit_of_work.identity_map(one) for one in _unpaid().filter(request=paid.pk)]
    )


def review(act: Act) -> None:
    """A cycle may have settled a trade that a claim waits for, or found its buyer at fault."""
    issuer_has_paid = _unpaid().exclude(held=True, held_for=HeldFor.ISSUER)
    found = issuer_has_paid.filter(request__in=Distribution.objects.values("pk"))
    _hold_or_release(act, [unit_of_work.identity_map(one) for one in found])


review_after_cycle = SingleStepJob("review_claims", _("Reviewing market claims"), review)


def _hold_or_release(act: Act, unpaid: Sequence[Obligation]) -> None:
    if not unpaid:
        return
    failing = Fail.objects.filter(
        side=BUYER, status__in=(OPEN, ESCALATED), obligation__status__in=UNSETTLED
    )
    at_fault = {
        (claims.original_trade(fail.obligation).pk, fail.participant)
        for fail in failing.exclude(cause=KNOCK_ON).select_related("obligation")
    }
    trades = unit_of_work.load(Obligation, {one.parent_id for one in unpaid})
    events = unit_of_work.load(Distribution, {one.request_id for one in unpaid})
    for one in unpaid:
        waits = (one.parent_id, one.payee) in at_fault
        if events[one.request_id].pays == Distribution.Pays.ALL_PRINCIPAL:
            waits = trades[one.parent_id].status in UNSETTLED
        if waits and not one.is_held_for(HeldFor.TRADE):
            obligations.amend(one, held=True, held_for=HeldFor.TRADE)
        elif one.held and not waits:
            due = act.calendar.settlement_day_from(act.day)
            obligations.amend(one, held=False, settlement_date=due)


def follow_trades(act: Act, ended: Sequence[Obligation]) -> None:
    cancelled = [one for one in ended if one.status == CANCELLED and _may_have_claims(one)]
    if not cancelled:
        return
    lines = {one.pk: claims.replacement_chain(one) for one in cancelled}
    claimed = set(claims.claims_on(chain(*lines.values())).values_list("parent", flat=True))
    for one in cancelled:
        if claimed.isdisjoint(link.pk for link in lines[one.pk]):
            continue
        outcomes = set(one.fails.values_list("status", flat=True))
        # The fund pays the seller, so the claims count against its loss.
        if CLOSED_OUT in outcomes:
            unpaid = claims.claims_on(lines[one.pk]).filter(status=PENDING)
            # What an earlier recall left owing stays between the trade's own sides.
            for claim in unpaid.exclude(request=None).exclude(payee=lines[one.pk][-1].seller):
                claim_changes.change_payee(act, unit_of_work.identity_map(claim), CSD)
        # A buy-in still delivers, and a compensation has settled the claims itself.
        elif not outcomes & {BOUGHT_IN, COMPENSATED}:
            claim_changes.unwind(act, one, one.exact_quantity, None)
    if claimed:
        review(act)


def _may_have_claims(one: Obligation) -> bool:
    if one.origin in (REPO_OPEN, REPO_CLOSE):  # A repo leg has a claim only for a lost fraction.
        return any(split.cash_per_unit for split in splits_of(one.isin))
    return one.origin in (*MARKETS, REPLACEMENT) and not one.is_payment


def follow_move(act: Act, successors: Successors) -> None:
    """Unpaid income moves with its account, except what the old participant must pass on."""
    unpaid = Q(status__in=(PENDING, APPROVED)) | Q(pk__in=_unpaid().values("request"))
    recorded = Distribution.objects.filter(unpaid, holders_fixed=True)
    for paid in map(unit_of_work.identity_map, recorded.order_by("pk")):
        _follow_move(act, paid, successors)


def follow_since_record(act: Act, paid: Distribution) -> None:
    """After holders are fixed as of a past close, apply the compensations and
    account moves since.
    """
    compensated = Fail.objects.filter(
        status=COMPENSATED,
        priced_at__gte=act.calendar.at(paid.record_date, Time.CLOSE),
        obligation__isin=paid.product_id,
        obligation__origin__in=MARKETS,
        obligation__delivers=Obligation.Delivers.SECURITIES,
    ).exclude(obligation__children__origin=REPLACEMENT)
    priced = dict(compensated.order_by("pk").values_list("obligation", "priced_at"))
    for trade in unit_of_work.load(Obligation, list(priced)).values():
        claim_changes.raise_for_compensated(act, paid, trade, priced[trade.pk])
    _follow_moves_since_record(act, paid)


def _follow_moves_since_record(act: Act, paid: Distribution) -> None:
    if successors := successors_since(paid.record_date):
        _follow_move(act, paid, successors)


def _follow_move(act: Act, paid: Distribution, successors: Successors) -> None:
    if is_due := paid.status != COMPLETED:  # Otherwise only claims are left to pay.
        claims.raise_internal(act, paid, successors)
    owed, kept = _to_pass_on(act, paid, successors), []
    earned = Entitlement.objects.filter(distribution=paid.pk, account__code__any=list(+owed))
    for one in earned.order_by("pk"):
        if minor := min(one.amount_minor, owed[one.account_id]):
            owed[one.account_id] -= minor
            kept += [_split_entitlement(paid, one, minor).pk] if is_due else []
    _redirect_receipts(act, paid, successors, owed)
    if is_due:
        execute(
            "UPDATE depository_entitlement SET account_id = successor "
            "FROM unnest(%s::text[], %s::text[]) AS moved (code, successor) "
            "WHERE account_id = code AND distribution_id = %s AND id <> ALL (%s::bigint[])",
            list(successors),
            list(successors.values()),
            paid.pk,
            kept,
        )


def _to_pass_on(act: Act, paid: Distribution, successors: Successors) -> Counter[str]:
    """For each moving account, the income that it owes to another, in minor units."""
    in_repos = income.units_to_pass_on(act, paid)
    owed = Counter({account: paid.earned_minor(units) for account, units in in_repos.items()})
    on_closed_repos = Q(parent__origin=REPO_CLOSE, parent__status=SETTLED)  # Counted above.
    unpaid = list(_unpaid().filter(request=paid.pk).exclude(on_closed_repos))
    unit_of_work.load(Obligation, {one.parent_id for one in unpaid})
    for one in unpaid:
        payers, _payees = _accounts(one)
        owed[payers] += one.amount_minor
    return Counter({account: minor for account, minor in owed.items() if account in successors})


def _accounts(claim: Obligation) -> tuple[str, str]:
    """The account whose income a claim passes on, and the account it is for.

    Either can be the buyer's.
    """
    trade = unit_of_work.get(Obligation, claim.parent_id)
    accounts = trade.seller_account, trade.buyer_account
    return accounts if claim.payer == trade.seller else accounts[::-1]


def _split_entitlement(paid: Distribution, whole: Entitlement, minor: int) -> Entitlement:
    if minor == whole.amount_minor:
        return whole
    part = Entitlement.objects.create(
        distribution_id=paid.pk,
        account_id=whole.account_id,
        quantity=min(whole.quantity, paid.units_earning(minor)),
        amount_minor=minor,
    )
    whole.quantity -= part.quantity
    whole.amount_minor -= part.amount_minor
    whole.save()
    return part


def _redirect_receipts(
    act: Act, paid: Distribution, successors: Successors, owed: Counter[str]
) -> None:
    """A claim is income of its payee's account, like an entitlement."""
    earlier = successors_since(paid.record_date)
    moving = {code: now for code, now in earlier.items() if now in successors}
    moving |= {code: code for code in successors}
    for one in map(unit_of_work.identity_map, _unpaid().filter(request=paid.pk)):
        code = moving.get(_accounts(one)[1])
        if not code or one.payee != unit_of_work.get(Account, code).participant_id:
            continue
        kept_minor = min(owed[code], one.amount_minor)
        owed[code] -= kept_minor
        receiver = unit_of_work.get(Account, successors[code]).participant_id
        claim_changes.change_payee(act, one, receiver, kept_minor)
