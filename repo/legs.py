"""Creates a repo's opening and closing legs as obligations, and keeps them in step
with the repo.
"""

from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from core.messages import msg
from core.money import round_half_up
from depository.requests.debits import Debit, DebitRight, cash_debit, securities_debit
from repo import eligibility, formulas, pricing
from repo.markets import BUYER, DIRECT, SELLER, SIDES, other_side
from repo.models import PENDING, PROPOSED, Repo
from settlement import obligations
from settlement.models import REPO_CLOSE, REPO_OPEN, Obligation


def references(key: str) -> tuple[str, str]:
    return f"{key}/open", f"{key}/close"


def opening(repo: Repo) -> Obligation:
    return unit_of_work.get(Obligation, repo.opening_leg_id)


def closing(repo: Repo) -> Obligation:
    return unit_of_work.get(Obligation, repo.closing_leg_id)


def debits(repo: Repo, right: DebitRight) -> list[Debit]:
    """Over the two legs, each side gives both the securities and the cash."""
    return [
        debit
        for side in SIDES
        for debit in (
            securities_debit(repo.account(side), repo.product, right),
            cash_debit(repo.party(side), repo.currency, right),
        )
    ]


def next_leg(repo: Repo) -> Obligation:
    return opening(repo) if repo.status == PENDING else closing(repo)


def _lacking_confirmation(repo: Repo) -> list[str]:
    controlled = [side for side in SIDES if repo.rules.is_kase and repo.account(side).confirmer_id]
    return [side for side in controlled if repo.acting_party(side) not in repo.confirmed_by]


def unconfirmed_sides(repo: Repo) -> list[str]:
    """The sides whose confirmers hold up the opening leg (Rules 25)."""
    return _lacking_confirmation(repo) if repo.status == PENDING and opening(repo).held else []


def unconfirmed_parties(repo: Repo) -> set[str]:
    confirmers = {repo.acting_party(side) for side in unconfirmed_sides(repo)}
    return confirmers or repo.parties() - set(repo.confirmed_by)


def awaits_confirmation(act: Act, repo: Repo) -> bool:
    return repo.status == PROPOSED or bool(unconfirmed_sides(repo))


def hold_if_unconfirmed(repo: Repo) -> None:
    held = bool(_lacking_confirmation(repo))
    obligations.amend(opening(repo), held=held, held_for=Obligation.HeldFor.CONFIRMER)


def confirm_opening(act: Act, repo: Repo) -> None:
    repo.confirmed_by = [*repo.confirmed_by, act.actor.party]
    hold_if_unconfirmed(repo)
    repo.workflow.add_note(
        act, msg("{party} has confirmed the opening leg.", party=act.actor.party)
    )


def confirm(act: Act, repo: Repo) -> None:
    repo.confirmed_by = [*repo.confirmed_by, act.actor.party]
    if unconfirmed_parties(repo):
        repo.workflow.set_status(act, PROPOSED)
    else:
        # The figures stay as they were proposed; only the right to deal is checked again.
        eligibility.require_eligible(act, repo)
        create_legs(act, repo)


def create_legs(act: Act, repo: Repo) -> None:
    def create(reference: str, deliverer: str, **more: object) -> Obligation:
        return obligations.create(
            act,
            reference,
            request=repo.workflow.request,
            seller=repo.party(deliverer),
            buyer=repo.party(other_side(deliverer)),
            seller_account=repo.account(deliverer).code,
            buyer_account=repo.account(other_side(deliverer)).code,
            isin=repo.product.isin,
            quantity=repo.units,
            units_date=pricing.units_date(act, repo),
            currency=repo.currency,
            **more,
        )

    confirmers = sorted({repo.acting_party(side) for side in _lacking_confirmation(repo)})
    to_open, to_close = references(repo.workflow.request.key)
    repo.opening_leg = create(
        to_open,
        SELLER,
        origin=REPO_OPEN,
        stream=repo.rules.opening_stream,
        amount_minor=repo.opening_minor,
        settlement_date=repo.opening_date,
        locking=int(repo.rules.locks_securities),
        held=bool(confirmers),
        held_for=Obligation.HeldFor.CONFIRMER,
    )
    repo.closing_leg = create(
        to_close,
        BUYER,
        origin=REPO_CLOSE,
        stream=repo.rules.closing_stream,
        amount_minor=repo.closing_minor,
        settlement_date=repo.closing_date,
        locking=-int(repo.rules.locks_securities),
        held=bool(repo.rules.must_be_ready),
        held_for=Obligation.HeldFor.PARTY,
    )
    note = msg(
        "{parties} must confirm the opening leg before {deadline} (Rules 25).",
        parties=confirmers,
        deadline=act.today_at(Time.CUT_OFF),
    )
    repo.workflow.set_status(act, PENDING, note if confirmers else None)


def net_minor(repo: Repo) -> int:
    """What the seller pays at closing, with payments and interest (Agreement 10, 27 to 30)."""
    net = repo.closing_minor
    for payment in repo.payments:
        # In other markets the only payments are repayments of principal, which bear no interest.
        days = payment.days_held(repo.closing_date) if repo.market == DIRECT else 0
        interest = formulas.interest(payment.amount_minor, repo.exact_rate, days, repo.basis)
        owed = round_half_up(interest, repo.currency)
        owed += 0 if payment.returned_on else payment.amount_minor
        net += owed if payment.side == BUYER else -owed
    return net


def returns_minor(repo: Repo) -> int:
    """The part of `net_minor` that only returns payments. It is negative if the buyer owes it."""
    net = net_minor(repo)
    return net - min(max(net, 0), repo.closing_minor)


def update_closing(repo: Repo, **changes: object) -> None:
    obligations.set_net_amount(closing(repo), net_minor(repo))
    obligations.amend(
        closing(repo),
        price=pricing.closing_price(repo),
        settlement_date=repo.closing_date,
        **changes,
    )


def follow_substitution(act: Act, repo: Repo) -> None:
    day = pricing.units_date(act, repo)
    collateral = {"isin": repo.product.isin, "quantity": repo.units, "units_date": day}
    obligations.amend(
        opening(repo),
        amount_minor=repo.opening_minor,
        price=repo.opening_price,
        held=bool(unconfirmed_sides(repo)),
        **collateral,
    )
    update_closing(repo, **collateral)
