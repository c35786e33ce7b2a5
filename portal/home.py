"""What must I do today, and by when?"""

from collections.abc import Iterator

from django.db.models import Count, F, Q, QuerySet
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from billing.charges import unpaid
from core.acts import Act
from core.calendar import Time
from core.clock import local
from core.fields import Code, Quantity
from core.money import Money
from core.phrases import say
from core.sheets import Badge, Block, Figures, Link, Note, Sheet, Table
from depository.models import Account, Invoice, Notice, Participant, Request
from depository.requests.actions import next_step
from depository.requests.kinds import KINDS, load
from gateway.bank.payers import payment_reference
from gateway.models import NomineeAccount
from ledger.models import Position
from ledger.sorts import is_cash
from operations import reasons
from operations.models import Forecast, Need, Risk
from pages.frame.responses import show_sheet
from pages.frame.visit import Visit
from pages.lists.queue import waiting
from pages.subjects.queue import MINE
from settlement.funding import net_needs
from settlement.models import Obligation

MOST, MOST_AT_RISK = 10, 200
Task = tuple[object, object, object]


def home(visit: Visit) -> HttpResponse:
    act, party = visit.act, visit.actor.party
    tasks = sorted(_tasks(act, party), key=lambda task: str(task[0]))
    latest = [(one.at, one.link) for one in Notice.objects.filter(party=party).order_by("-pk")[:5]]
    blocks: list[Block] = [
        *_waiting_for_me(act),
        Table(
            _("To do"),
            [_("Due"), _("What"), _("Next step")],
            [*tasks, *_more(act, party)],
            _("Nothing is waiting for you."),
        ),
        *_funding(act, party),
        Table(
            _("Latest notices"), [_("Received"), _("Notice")], latest, _("There are no notices.")
        ),
    ]
    if Participant.objects.filter(pk=party, status=Participant.SUSPENDED).exists():
        text = _("You are suspended: you can perform your obligations, but take on nothing new.")
        blocks.insert(0, Note(text, warning=True))
    return visit.page("pages/sheet.html", _("Today"), blocks=blocks, no_downloads=True)


def forecast(visit: Visit) -> HttpResponse:
    act, party = visit.act, visit.actor.party
    made = Forecast.objects.first()
    needs = list(Need.objects.filter(party=party).order_by("day", "holder", "asset"))
    cash = [
        (n.day, n.asset, Money(int(n.need)), Money(int(n.shortfall)))
        for n in needs
        if is_cash(n.asset)
    ]
    securities = [
        (n.day, n.holder, n.asset, int(n.need), int(n.shortfall))
        for n in needs
        if not is_cash(n.asset)
    ]
    at_risk: list[tuple[object, ...]] = []
    risky = Obligation.seen_by(act.actor).filter(pk__in=Risk.objects.values("obligation"))
    for one in risky.prefetch_related("risks").order_by("pk")[:MOST_AT_RISK]:
        reason = reasons.why(act, one, party)
        is_own = any(risk.party == party and risk.is_own_fault for risk in one.risks.all())
        whose = _("Your own shortfall") if is_own else _("Another's shortfall")
        cure = [reason.sentence, reason.cure] if reason.cure else reason.sentence
        at_risk.append((one.settlement_date, one.link, one.money, whose, cure))
    if (unshown := risky.count() - len(at_risk)) > 0:
        more = Link(_("Obligations"), "list", "obligations", {"status": "pending"})
        at_risk.append((None, more, None, None, say("And {count} more.", count=unshown)))
    note = say("The first forecast is being worked out.")
    if made:
        note = say("A dry run of the coming cycles on the balances at {at}.", at=made.made_at)
        if made.is_estimate:
            note = say(
                "{note} The day is large, so the real cycle may settle a little more.", note=note
            )
    blocks: list[Block] = [
        Note(note),
        Table(
            _("What to fund"),
            [_("Date"), _("Currency"), _("Net need (received, if negative)"), _("Shortfall")],
            cash,
            _("Nothing."),
        ),
        Table(
            _("What to deliver"),
            [_("Date"), _("Account"), "ISIN", _("Net need"), _("Shortfall")],
            securities,
            _("Every delivery is covered."),
        ),
        Table(
            _("Obligations at risk"),
            [_("Due"), _("Obligation"), _("Amount"), _("Cause"), _("What would cure it")],
            at_risk,
            _("None."),
        ),
    ]
    return show_sheet(visit, Sheet(_("Forecast"), blocks))


def deliver(visit: Visit) -> HttpResponse:
    """The form that cures a shortfall: a transfer if another account can spare them.

    It never proposes a client's securities: they are not the participant's to use.
    """
    account, isin = visit.query("account", Code("")), visit.query("isin", Code(""))
    quantity = visit.query("quantity", Quantity(""))
    usable = Account.objects.filter(participant=visit.actor.party).exclude(type__in=Account.CLIENTS)
    others = usable.exclude(pk=account)
    enough = Position.objects.filter(
        holder__in=others, asset=isin, balance__gte=F("locked") + quantity
    )
    filled = {"isin": isin, "quantity": str(quantity)}
    if spare := enough.first():
        filled |= {"from_account": spare.holder, "to_account": account}
        return visit.go(Link("", "new", "transfers", filled))
    return visit.go(Link("", "new", "lodgements", filled | {"account": account}))


def _funding(act: Act, party: str) -> list[Block]:
    day = act.calendar.settlement_day_from(act.day)
    needs = net_needs(day, party=party)
    free = {one.asset: one.free for one in Position.objects.filter(holder=party, is_cash=True)}
    pay_to = dict(NomineeAccount.objects.values_list("currency", "iban"))
    rows = []
    due_in = {currency for (_party, currency), need in needs.items() if need}
    for currency in sorted(due_in | free.keys()):
        need, cash = needs[party, currency], free.get(currency, 0)
        short = max(0, need - cash)
        state = Badge("short" if short else "covered")
        rows.append((currency, Money(need), Money(cash), Money(short), state, pay_to.get(currency)))
    columns = [
        _("Currency"),
        _("Net need (received, if negative)"),
        _("Free cash"),
        _("Still to fund"),
        _("Status"),
        _("Pay to"),
    ]
    advice = say(
        "Fund by {deadline}, and quote {reference} in the payment.",
        deadline=reasons.deadline_on(act, day),
        reference=payment_reference(party),
    )
    table = Table(
        say("Net funding for {day}", day=day),
        columns,
        rows,
        _("Nothing is due, and you hold no cash."),
    )
    return [table, *([Note(advice)] if any(row[3] != Money(0) for row in rows) else [])]


def _waiting_for_me(act: Act) -> list[Block]:
    counts = waiting(act).aggregate(
        all=Count("pk"),
        own=Count("pk", filter=Q(mine=True)),
        to_sign=Count("pk", filter=Q(mine=True, to_countersign=True)),
    )
    to_sign = MINE | {"to_countersign": "True"}
    pairs = [
        (_("Waiting for me"), Link(counts["own"], "queue", query=MINE)),
        (_("Awaiting my countersignature"), Link(counts["to_sign"], "queue", query=to_sign)),
        (_("Waiting for my organisation"), Link(counts["all"], "queue")),
    ]
    return [Figures(pairs)] if counts["all"] else []


def _shortfalls(party: str) -> QuerySet[Need]:
    return Need.objects.filter(party=party, shortfall__gt=0).order_by("day", "-blocked_minor")


def _in_transit(party: str) -> QuerySet[Position]:
    transit = Account.objects.filter(participant=party, type=Account.TRANSIT)
    return Position.objects.filter(holder__in=transit, is_cash=False, balance__gt=0)


def _to_pay(party: str) -> QuerySet[Invoice]:
    invoices = Invoice.objects.filter(participant=party, pk__in=unpaid().values("invoice"))
    return invoices.exclude(due_date=None).order_by("due_date")


def _more(act: Act, party: str) -> Iterator[Task]:
    """The list has only the first of each sort."""
    for rows, link in (
        (_shortfalls(party), Link(_("Forecast"), "forecast")),
        (Request.waiting_for(party), Link(_("Work queue"), "queue")),
        (_in_transit(party), Link(_("Holdings"), "list", "holdings")),
        (_to_pay(party), Link(_("Invoices"), "list", "invoices")),
    ):
        if (count := rows.count()) > MOST:
            yield None, say("And {count} more.", count=count - MOST), link


def _tasks(act: Act, party: str) -> Iterator[Task]:
    for need in _shortfalls(party)[:MOST]:
        sentence, cure = reasons.remedy(act, need.holder, need.asset, int(need.shortfall), need.day)
        yield reasons.deadline_on(act, need.day), sentence, cure
    for row in Request.waiting_for(party)[:MOST]:
        what = say(
            "{title} {reference}: {outcome}",
            title=KINDS[row.kind].title,
            reference=row.reference,
            outcome=row.described,
        )
        step = next_step(act, load(row))
        yield (
            row.due_at and local(row.due_at),
            what,
            Link(step.label if step else _("Open the request"), "request", row.pk),
        )
    for held in _in_transit(party)[:MOST]:
        what = say(
            "Allocate {quantity} of {isin} from transit account {account}.",
            quantity=held.balance,
            isin=held.asset,
            account=held.holder,
        )
        filled = {"from_account": held.holder, "isin": held.asset, "quantity": str(held.free)}
        yield (
            act.today_at(Time.CLOSE),
            what,
            Link(_("Transfer them"), "new", "transfers", filled) if act.actor.may_write else None,
        )
    for invoice in _to_pay(party)[:MOST]:
        yield invoice.due_date, say("Pay invoice {invoice}.", invoice=invoice), invoice.link
