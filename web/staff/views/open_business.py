"""The page of one participant's open business and exposure, for managing its default."""

from collections import Counter
from collections.abc import Sequence

from django.db.models import Case, Count, Q, QuerySet, Sum, Value, When
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from billing.debts import ESCALATED_PURCHASE
from billing.models import Debt
from core.acts import Act
from core.documents import Badge, Block, Buttons, Document, Figures, Link, Named, Note, Table
from core.messages import Translatable, label_for, msg
from core.money import KZT, Money, figure, round_half_up
from depository.kinds.lending import ON_LOAN
from depository.models import Participant, Pledge, Request, SecuritiesLoan
from depository.models.pledges import IN_FORCE
from depository.requests.kinds import KINDS
from fails import exposure, guarantee
from fails.exposure import Exposure
from fails.models import KNOCK_ON, OPEN, Fail, FundMovement, GuaranteeEvent, MarketOrder
from futures import clearing
from futures.models import Series, Trade
from ledger.models import Position
from operations.membership import defaults
from repo.models import LIVE, Repo
from web.common.list_counts import count_link
from web.common.page_context import PageContext
from web.common.responses import render_document
from web.common.row_counts import show_all, shown_count_text
from web.common.tables import debts

MOST = 25


def page(ctx: PageContext, code: str) -> HttpResponse:
    act, one = ctx.act, get_object_or_404(Participant, pk=code)
    declaration = defaults.open_declarations(code).first()
    at_risk, event = Exposure(act, code), guarantee.event_for(act, code)
    totals, count = _obligation_totals(code)
    figures = [
        (_("Status"), Badge(defaults.IN_DEFAULT if declaration else one.status)),
        (_("Unsettled obligations"), Link(count, "list", "unsettled", {"participant": code})),
        (_("Fails to decide"), count_link(act, "decisions", participant=code)),
        (_("Guarantee left for today's event"), Money(guarantee.headroom(event), KZT)),
    ]
    blocks: list[Block] = [
        *_declared(declaration),
        Figures(figures),
        Buttons(_steps(act, one, declaration)),
        *_fund(at_risk, event),
        _injured_parties(at_risk),
        *_fails(code),
        *_orders(code),
        totals,
        *_obligations(code, count),
        *_repos(code),
        _futures(code),
        *_loans(code),
        *_pledges(code),
        debts.debts_table(code),
        _cash(code),
        _requests(code),
    ]
    return render_document(
        ctx, Document(msg("Open business of {participant}", participant=one), blocks)
    )


def _declared(row: Request | None) -> list[Block]:
    if not row:
        return []
    text = msg("In default: {reason}", reason=row.data["reason"])
    return [Note(text, warning=True)]


def _steps(act: Act, one: Participant, declaration: Request | None) -> list[Link]:
    named = {"participant": one.code}
    links = [Link(_("The participant"), "participant", one.code)]
    if declaration:
        links.append(Link(_("Default declaration"), "request", declaration.pk))
    if not act.actor.may_write or one.status == Participant.TERMINATED:
        return links
    if not declaration:
        links.append(Link(_("Declare a default"), "new", defaults.KIND, named))
    return [
        Link(_("Preview a set of decisions"), "decision_set", one.code),
        Link(_("Move its accounts"), "new", "account_moves", named),
        Link(_("Correct an obligation"), "new", "obligation_corrections"),
        *links,
    ]


def _fund(at_risk: Exposure, event: GuaranteeEvent) -> list[Block]:
    left, rows, unrated = guarantee.headroom(event), [], set()
    for label, sums in (
        (_("Its current fails"), exposure.fund_payouts(at_risk.failed)),
        (_("If it settles nothing more"), exposure.fund_payouts(at_risk.everything)),
        (
            _("The same, at the largest adjustment"),
            exposure.fund_payouts(at_risk.everything, at_most=True),
        ),
    ):
        unrated |= {money.currency for money in sums if money.currency not in event.rates}
        rated = (money for money in sums if money.currency in event.rates)
        total = round_half_up(sum(guarantee.in_tenge(event, money) for money in rated), KZT)
        rows.append((label, Money(total), Money(min(total, left)), Money(max(0, total - left))))
    columns = [
        _("Compensation for"),
        _("Total, KZT"),
        _("The fund pays"),
        _("Beyond the guarantee"),
    ]
    blocks: list[Block] = [
        Table(_("What the fund may have to pay, at today's prices"), columns, rows)
    ]
    drawn = FundMovement.objects.filter(event__participant=at_risk.participant)
    by_currency = drawn.values_list("currency").annotate(Sum("amount_minor")).order_by("currency")
    if out := [Money(int(size), currency) for currency, size in by_currency if size > 0]:
        blocks.append(Note(msg("Already drawn for it, and not recovered: {sums}.", sums=out)))
    if at_risk.unpriced:
        text = msg("Left out because there is no price: {isins}.", isins=at_risk.unpriced)
        blocks.append(Note(text, warning=True))
    if unrated:
        text = msg(
            "Left out because there is no exchange rate: {currencies}.", currencies=sorted(unrated)
        )
        blocks.append(Note(text, warning=True))
    return blocks


def _injured_parties(at_risk: Exposure) -> Table:
    # An escalated purchase is among the obligations already.
    own = Debt.objects.filter(debtor=at_risk.participant).exclude(kind=ESCALATED_PURCHASE)
    owed = own.values_list("creditor", "currency")
    sums: Counter[tuple[str, str, str]] = Counter()
    for party, currency, size in owed.annotate(Sum("amount_minor")):
        sums[party, currency, "debts"] = int(size)
    for name, found in (("failed", at_risk.failed), ("all", at_risk.everything)):
        for one in found:
            sums[one.party, one.currency, name] = one.value_minor
            sums[one.party, one.currency, f"for {name}"] = one.compensation_minor
    columns = {
        "failed": _("Failed obligations"),
        "for failed": _("Compensation for those fails"),
        "all": _("All unsettled obligations"),
        "for all": _("Compensation if none settles"),
        "debts": _("Other debts"),
    }
    rows = [
        (
            debts.OWN_BOOKS.get(party) or Named.of("participant", party),
            currency,
            *(Money(sums[party, currency, name]) for name in columns),
        )
        for party, currency in sorted({key[:2] for key in sums})
    ]
    return Table(
        _("Injured participants"),
        [_("Party"), _("Currency"), *columns.values()],
        rows,
        _("Nobody."),
    )


def _bounded(
    title: Translatable,
    columns: Sequence[Translatable],
    rows: Sequence[Sequence[object]],
    count: int,
    every: Link,
) -> list[Block]:
    rest = [shown_count_text(len(rows), count), every] if count > len(rows) else None
    return [Table(title, columns, rows, _("None."), rest)]


def _fails(code: str) -> list[Block]:
    def rows(fails: Sequence[Fail]) -> list[Sequence[object]]:
        return [
            (
                f.link,
                Named.of("participant", f.participant),
                Named.of("participant", f.injured),
                label_for(f.cause),
                f.obligation.money,
                Badge(f.status),
            )
            for f in fails
        ]

    def largest(fails: QuerySet[Fail]) -> list[Fail]:
        by_size = fails.select_related("obligation").order_by("-obligation__amount_minor", "pk")
        return list(by_size[:MOST])

    columns = [
        _("Obligation"),
        _("Failing participant"),
        _("Injured"),
        _("Cause"),
        _("Amount"),
        _("Status"),
    ]
    own = exposure.own_fails(code)
    shown, every = largest(own), show_all("fails", participant=code, at_fault="True")
    blocks = _bounded(_("Its fails, largest first"), columns, rows(shown), own.count(), every)
    waiting = Fail.objects.filter(
        status=OPEN, cause=KNOCK_ON, waits_on__overlap=[one.obligation_id for one in shown]
    )
    if count := waiting.count():
        every = Link(_("All knock-on fails"), "list", "fails", {"cause": KNOCK_ON, "status": OPEN})
        title = _("Knock-on fails that wait on these")
        blocks += _bounded(title, columns, rows(largest(waiting)), count, every)
    return blocks


def _orders(code: str) -> list[Block]:
    """Open buy-in and close-out orders, both for the participant's fails and placed with it."""
    own = Q(fail__participant=code) | Q(account__participant=code)
    orders = MarketOrder.objects.filter(own, is_open=True).order_by("pk")
    rows = [
        (
            o.fail.link,
            Named.of("participant", o.fail.injured),
            Named.of("account", o.account_id),
            o.money(o.advance_minor),
            abs(o.to_buy),
            Badge("filled" if not o.to_buy else "overdue" if o.flagged else "unfilled"),
        )
        for o in orders.select_related("fail__obligation", "replacement")[:MOST]
    ]
    columns = [
        _("Obligation"),
        _("Injured"),
        _("Broker's account"),
        _("Advance"),
        _("Still to trade"),
        _("Status"),
    ]
    every = Link(_("Guarantee fund"), "guarantee")
    return _bounded(_("Buy-ins and close-outs under way"), columns, rows, orders.count(), every)


def _obligation_totals(code: str) -> tuple[Table, int]:
    role = Case(
        When(seller=code, buyer=code, then=Value(str(_("Between its own accounts")))),
        When(seller=code, then=Value(str(_("It delivers")))),
        When(buyer=code, then=Value(str(_("It pays")))),
        default=Value(str(_("As an agent"))),
    )
    groups = exposure.unsettled_obligations(code).values_list(role, "origin", "status", "currency")
    totals = sorted(groups.annotate(Count("pk"), Sum("amount_minor")))
    rows = [
        (side, label_for(origin), Badge(status), count, Money(int(size), currency))
        for side, origin, status, currency, count, size in totals
    ]
    columns = [_("Side"), _("Kind"), _("Status"), _("Obligations"), _("Amount")]
    return Table(_("Unsettled, in total"), columns, rows, _("None.")), sum(row[3] for row in rows)


def _obligations(code: str, count: int) -> list[Block]:
    rows = [
        (
            o.link,
            Named.of("participant", o.seller),
            Named.of("participant", o.buyer),
            Named.of("product", o.isin),
            o.quantity,
            o.money,
            o.settlement_date,
            Badge(o.status),
        )
        for o in exposure.unsettled_obligations(code).order_by("-amount_minor", "pk")[:MOST]
    ]
    columns: list[Translatable] = [
        _("Obligation"),
        _("Seller or payee"),
        _("Buyer or payer"),
        _("Security"),
        _("Quantity"),
        _("Amount"),
        _("Due"),
        _("Status"),
    ]
    every = show_all("unsettled", participant=code)
    return _bounded(_("Obligations, largest first"), columns, rows, count, every)


def _on_either(code: str, first: str, second: str) -> Q:
    return Q(**{f"{first}__participant": code}) | Q(**{f"{second}__participant": code})


def _repos(code: str) -> list[Block]:
    repos = Repo.objects.filter(
        _on_either(code, "seller_account", "buyer_account"), status__in=LIVE
    )
    rows = [
        (
            r.request.link,
            Named.of("account", r.seller_account_id),
            Named.of("account", r.buyer_account_id),
            Named.of("product", r.product_id),
            r.units,
            r.money(r.closing_minor),
            r.closing_date,
            Badge(r.status),
        )
        for r in repos.select_related("request", "product").order_by("closing_date", "pk")[:MOST]
    ]
    columns: list[Translatable] = [
        _("Repo"),
        _("Seller"),
        _("Buyer"),
        _("Security"),
        _("Quantity"),
        _("Closing amount"),
        _("Closes"),
        _("Status"),
    ]
    return _bounded(
        _("Repos"),
        columns,
        rows,
        repos.count(),
        show_all("repos", participant=code, is_open="True"),
    )


def _futures(code: str) -> Table:
    traded = Trade.objects.filter(Q(buyer=code) | Q(seller=code), series__expired=False)
    rows = [
        (one.link, position, one.cleared_price, one.execution_day)
        for one in Series.objects.filter(pk__in=traded.values("series")).order_by("pk")
        if (position := clearing.positions(one)[code])
    ]
    columns = [_("Series"), _("Position"), _("Settlement price"), _("Execution day")]
    return Table(_("Futures positions"), columns, rows, _("None."))


def _loans(code: str) -> list[Block]:
    own = _on_either(code, "from_account", "to_account")
    loans = SecuritiesLoan.objects.filter(own, status=ON_LOAN).order_by("pk")
    rows = [
        (
            one.request.link,
            Named.of("account", one.from_account_id),
            Named.of("account", one.to_account_id),
            Named.of("product", one.product_id),
            one.outstanding,
        )
        for one in loans.select_related("request")[:MOST]
    ]
    columns: list[Translatable] = [
        _("Loan"),
        _("Lender"),
        _("Borrower"),
        _("Security"),
        _("Still on loan"),
    ]
    return _bounded(_("Loans"), columns, rows, loans.count(), show_all("loans", participant=code))


def _pledges(code: str) -> list[Block]:
    own = _on_either(code, "debtor_account", "secured_account")
    pledges = Pledge.objects.filter(own, status__in=IN_FORCE).order_by("pk")
    rows = [
        (
            one.request.link,
            Named.of("account", one.debtor_account_id),
            Named.of("account", one.secured_account_id),
            Named.of("product", one.product_id),
            one.locked,
            Badge(one.status),
        )
        for one in pledges.select_related("request")[:MOST]
    ]
    columns: list[Translatable] = [
        _("Pledge"),
        _("Debtor"),
        _("Secured party"),
        _("Security"),
        _("Locked"),
        _("Status"),
    ]
    every = Link(
        _("All pledges"),
        "list",
        "requests",
        {"kind": "security_interests", "is_open": "True", "participant": code},
    )
    return _bounded(_("Pledges"), columns, rows, pledges.count(), every)


def _cash(code: str) -> Table:
    held = Position.objects.filter(holder=code, is_cash=True).order_by("asset")
    rows = [
        (one.asset, figure(one.balance, one.asset), figure(one.locked, one.asset)) for one in held
    ]
    return Table(_("Its cash"), [_("Currency"), _("Balance"), _("Locked")], rows, _("None."))


def _requests(code: str) -> Table:
    own = Request.objects.filter(is_open=True, parties__contains=[code])
    rows = [
        (
            KINDS[kind].title,
            Badge(status),
            Link(
                count,
                "list",
                "requests",
                {"participant": code, "kind": kind, "status": status, "is_open": "True"},
            ),
        )
        for kind, status, count in sorted(own.values_list("kind", "status").annotate(Count("pk")))
    ]
    return Table(_("Open requests"), [_("Kind"), _("Status"), _("Requests")], rows, _("None."))
