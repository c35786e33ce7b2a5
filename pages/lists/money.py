"""Cash, billing, the bank and the journal."""

from collections.abc import Sequence
from typing import Any

from django.db.models import Case, Q, QuerySet, Sum, TextField, Value, When
from django.db.models.functions import Cast, Concat, Left, Length, Repeat
from django.utils.translation import gettext_lazy as _

from billing.invoices import standing
from core.acts import Act
from core.money import Money
from core.phrases import say, word
from core.sheets import Badge, Link
from depository.models import BankAccount, Charge, Fee, Invoice, Participant
from gateway.bank import payments, payouts
from gateway.kinds.invoices import PaymentProposal
from gateway.models import BankEntry, Reconciliation
from ledger.journal import sized
from ledger.models import Entry, Position, Posting, part_of
from pages.frame import searching
from pages.frame.listing import (
    DATE,
    TEXT,
    Column,
    Listing,
    derived,
    money,
    named_in,
    number,
    own,
    participant,
    plain,
    term,
)

# As `Invoice.__str__` spells it.
INVOICE_NUMBER = Concat(
    Value("INV-"),
    Left(Cast("issued_on", TextField()), 5),
    Repeat(Value("0"), 5 - Length(Cast("pk", TextField()))),
    "pk",
    output_field=TextField(),
)


def _cash(act: Act) -> QuerySet[Any]:
    owners = own(act, Participant.objects.all(), "code")
    return Position.objects.filter(is_cash=True, holder__in=owners).order_by("holder", "asset")


def _invoices(act: Act) -> QuerySet[Any]:
    total, paid = Sum("charges__amount_minor"), Sum("charges__paid_minor")
    return (
        own(act, Invoice.objects.all())
        .annotate(total_minor=total, unpaid_minor=total - paid)
        .alias(
            status=Case(
                When(unpaid_minor=0, then=Value("paid")),
                When(due_date__lt=act.day, then=Value("overdue")),
                default=Value("unpaid"),
            )
        )
        .order_by("-pk")
    )


def _invoice_number(path: str) -> searching.Sought:
    def condition(act: Act, words: Sequence[str]) -> Q:
        invoices = own(act, Invoice.objects.alias(number=INVOICE_NUMBER))
        found = invoices.filter(searching.holding(words, ["number"]))
        return Q(**{f"{path}__in": found.values("pk")})

    return condition


def _arrears(act: Act) -> QuerySet[Any]:
    return _invoices(act).filter(due_date__lt=act.day, unpaid_minor__gt=0).order_by("due_date")


def _entries(act: Act, words: Sequence[str]) -> Q:
    entries = Entry.objects.all()
    sought = ["reference__icontains", searching.terms("cause", searching.in_use(entries, "cause"))]
    return Q(entry__in=searching.matching(act, entries, " ".join(words), sought))


def _reference(one: Posting) -> object:
    name = one.reference or one.entry.reference
    return name if _part_of(one) or not name else Link(name, "posting_cause", one.pk)


def _part_of(one: Posting) -> Link | None:
    entry = one.entry
    if name := part_of(entry.cause, entry.reference, one.reference):
        return Link(name, "posting_cause", one.pk)
    is_unnamed = entry.upload and not (one.reference or entry.reference)
    return Link(_("Uploaded file"), "upload", entry.upload) if is_unnamed else None


def _suspension(one: Invoice, act: Act) -> object:
    if one.participant.status != Participant.ACTIVE:
        return Badge(one.participant.status)
    filled = {
        "participant": one.participant_id,
        "status": Participant.SUSPENDED,
        "reason": f"{one} is overdue (7.6.6).",
    }
    return (
        Link(_("Suspend"), "new", "participant_statuses", filled) if act.actor.may_write else None
    )


def _explanation(one: BankEntry, act: Act) -> object:
    if one.unexplained_minor and act.actor.may_write:
        if proposal := PaymentProposal.stored("pending", entry=one).first():
            return Link(
                say("Pays {invoice}?", invoice=proposal.data["invoice"]), "request", proposal.pk
            )
        return Link(_("Explain"), "new", "suspense_allocations", {"entry": str(one)})
    if one.is_void:
        return _("Shown by other entries")
    return one.request.link if one.request else [party for party, _size in one.credited]


INVOICE_COLUMNS = [
    derived("invoice", _("Invoice"), lambda one: one.link, "id"),
    participant(),
    plain("issued_on", _("Issued")),
    plain("due_date", _("Due")),
    plain("currency", _("Currency")),
    money("total", _("Total")),
    money("unpaid", _("Unpaid")),
    Column(
        "status", _("Status"), lambda one, act: standing(one.unpaid_minor, one.due_date, act.day)
    ),
]
BANK_COLUMNS = [
    derived("entry", _("Bank entry"), str, "id"),
    plain("date", _("Date"), "booked_on"),
    plain("currency", _("Currency")),
    money("amount", _("Amount")),
    money("unexplained", _("Unexplained")),
    plain("bank_reference", _("Reference")),
    plain("text", _("Text")),
    Column("outcome", _("Outcome"), _explanation),
]

Listing(
    "cash",
    _("Cash"),
    _cash,
    [
        participant("holder"),
        plain("currency", _("Currency"), "asset"),
        money("balance", _("Balance"), "balance"),
        money("locked", _("Locked"), "locked"),
        derived("free", _("Free"), lambda one: Money(one.free), numeric=True),
    ],
    _("There is no cash. It is credited when it reaches the settlement bank."),
    of_participant=named_in("holder"),
    filters={"asset": (_("Currency"), TEXT)},
    adds=["withdrawals", "bank_accounts", "facilitations", "cash_credits"],
)
Listing(
    "bank_accounts",
    _("Bank accounts"),
    lambda act: own(act, BankAccount.objects.order_by("participant", "currency")),
    [participant(), plain("currency", _("Currency")), plain("iban", "IBAN"), plain("bic", "BIC")],
    _("No bank account is registered. A withdrawal needs one."),
    search=["iban__icontains", "bic__icontains", searching.participants("participant")],
    of_participant=named_in("participant"),
    adds=["bank_accounts", "settlement_bank_accounts"],
)
Listing(
    "invoices",
    _("Invoices"),
    _invoices,
    INVOICE_COLUMNS,
    _("There are no invoices. Fees are invoiced at each month's last close."),
    search=[_invoice_number("pk"), searching.participants("participant")],
    of_participant=named_in("participant"),
    filters={
        "status": (_("Status"), ("unpaid", "overdue", "paid")),
        "currency": (_("Currency"), TEXT),
        "issued_on": (_("Issued"), DATE),
    },
    adds=["invoice_payments", "invoice_queries", "legal_details"],
)
Listing(
    "arrears",
    _("Arrears"),
    lambda act: _arrears(act).select_related("participant"),
    [*INVOICE_COLUMNS, Column("next", _("Next step"), _suspension)],
    _("No invoice is overdue."),
    search=[_invoice_number("pk"), searching.participants("participant")],
    of_participant=named_in("participant"),
    staff_only=True,
)
Listing(
    "charges",
    _("Charges"),
    lambda act: own(
        act, Charge.objects.filter(amount_minor__gt=0).select_related("invoice").order_by("-pk")
    ),
    [
        plain("date", _("Date"), "day"),
        participant(),
        term("kind", _("Kind")),
        plain("reference", _("Reference")),
        plain("currency", _("Currency")),
        money("amount", _("Amount")),
        money("paid", _("Paid")),
        derived("invoice", _("Invoice"), lambda one: one.invoice and one.invoice.link, "invoice"),
    ],
    _("Nothing has been charged."),
    search=[
        "reference__icontains",
        _invoice_number("invoice"),
        searching.participants("participant"),
    ],
    of_participant=named_in("participant"),
    filters={"kind": (_("Kind"), searching.in_use(Charge.objects.all(), "kind"))},
)
Listing(
    "fees",
    _("Fee schedule"),
    lambda act: Fee.objects.order_by("activity", "-effective_from", "-pk"),
    [
        term("activity", _("Activity")),
        number("price", _("Price, KZT")),
        plain("from", _("From"), "effective_from"),
    ],
    _("No fee is set, so every activity is free."),
    adds=["fees"],
)
Listing(
    "suspense",
    _("Suspense"),
    lambda act: (
        BankEntry.objects.filter(unexplained_minor__gt=0).select_related("request").order_by("pk")
    ),
    BANK_COLUMNS,
    _("Every bank entry is explained."),
    search=["text__icontains", "bank_reference__icontains"],
    staff_only=True,
)
Listing(
    "bank_entries",
    _("Bank entries"),
    lambda act: BankEntry.objects.select_related("request").order_by("-pk"),
    BANK_COLUMNS,
    _("Upload a statement from the settlement bank."),
    search=["text__icontains", "bank_reference__icontains"],
    filters={"booked_on": (_("Date"), DATE)},
    adds=["settlement_bank_accounts"],
    staff_only=True,
)


def _order_file(order: Any, act: Act) -> object:
    if order.debited_on:
        return Badge("paid")
    if "held orders" not in act.found:
        act.found["held orders"] = payouts.held()
    if order.withdrawal_id in act.found["held orders"]:
        return Badge("held")
    return Link("pain.001", "payment_order", order.pk) if act.actor.may_write else None


Listing(
    "payment_orders",
    _("Payment orders"),
    lambda act: payments.listed(),
    [
        plain("at", _("Time"), "created_at"),
        derived("withdrawal", _("Withdrawal"), lambda one: one.withdrawal.link),
        derived("payment", _("Details"), lambda one: one.withdrawal.described),
        Column("file", _("File"), _order_file),
        derived("downloaded_by", _("Last downloaded by"), lambda one: one.downloaded_by),
        derived("debited_on", _("Debited by the bank"), lambda one: one.debited_on),
    ],
    _("Paid withdrawals appear here, once the depository's own bank account is on record."),
    search=["withdrawal__reference__icontains"],
    of_participant=lambda code: Q(withdrawal__parties__contains=[code]),
    adds=["settlement_bank_accounts"],
    staff_only=True,
)
Listing(
    "reconciliations",
    _("Reconciliations"),
    lambda act: Reconciliation.with_status().order_by("-pk"),
    [
        plain("date", _("Date"), "day"),
        plain("asset", _("Asset")),
        derived(
            "theirs", _("Bank or registry"), lambda one: sized(one.asset, one.theirs), numeric=True
        ),
        derived("ours", _("Ledger"), lambda one: sized(one.asset, one.ours), numeric=True),
        derived(
            "difference",
            _("Difference"),
            lambda one: sized(one.asset, one.theirs - one.ours),
            numeric=True,
        ),
        plain("status", _("Status"), wrap=Badge),
        derived("reference", _("Reference"), lambda one: one.link, "id"),
    ],
    _("Upload a bank statement, or a registry's holdings."),
    filters={
        "day": (_("Date"), DATE),
        "asset": (_("Asset"), TEXT),
        "status": (_("Status"), ("break", "resolved", "superseded", "matched")),
    },
    adds=["registry_holdings"],
    staff_only=True,
)
Listing(
    "journal",
    _("Journal"),
    lambda act: Posting.objects.prefetch_related("entry").order_by("-pk"),
    [
        derived("entry", _("Entry"), lambda one: Link(one.entry_id, "posting", one.pk), "entry_id"),
        derived("at", _("Time"), lambda one: one.entry.at, "entry_id"),
        derived("cause", _("Cause"), lambda one: word(one.entry.cause)),
        derived("reference", _("Reference"), _reference),
        plain("source", _("From")),
        plain("destination", _("To")),
        plain("asset", _("Asset")),
        derived(
            "quantity",
            _("Quantity"),
            lambda one: sized(one.asset, one.quantity),
            "quantity",
            numeric=True,
        ),
        derived("part_of", _("Part of"), _part_of),
    ],
    _("Nothing has been posted yet."),
    search=[
        "source__exact",
        "destination__exact",
        "reference__icontains",
        _entries,
        searching.accounts("source", "destination"),
        searching.products("asset"),
    ],
    filters={"asset": (_("Asset"), TEXT)},
    staff_only=True,
)
