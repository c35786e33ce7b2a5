"""Lists of cash balances, invoices, charges, bank entries, reconciliations and the journal."""

from collections.abc import Sequence
from datetime import date, time
from functools import partial
from typing import TypedDict

from django.db.models import Case, Model, Q, QuerySet, Sum, TextField, Value, When
from django.db.models.functions import Cast, Concat, Left, Length, Repeat
from django.utils.translation import gettext_lazy as _
from django_stubs_ext import WithAnnotations

from billing.fee_schedule import activity_label
from billing.invoices import status_badge
from billing.models import Charge, Fee, Invoice
from cash import payment_orders, withdrawals
from cash.bank import debits
from cash.kinds.invoice_payments import PaymentProposal
from cash.models import BankAccount, BankEntry, PaymentOrder, Reconciliation
from core import unit_of_work
from core.acts import Act
from core.calendar import DAY
from core.clock import combine
from core.documents import Badge, Link, Named
from core.messages import Translatable, label_for, msg
from core.money import Money, figure
from depository.models import Participant
from depository.models.statuses import RequestStatus
from ledger.balances import postings_between
from ledger.book_types import named_asset, named_holder
from ledger.journal import display_quantity
from ledger.models import Entry, Position, Posting, parent_reference
from web.common import list_search
from web.common.listing import (
    ALL,
    DATE,
    TEXT,
    Column,
    Listing,
    Tab,
    choice_column,
    computed_column,
    field_column,
    file_only,
    money_column,
    number_column,
    page_only,
    participant_column,
    party_filter,
    visible_to_actor,
)

# Must match `Invoice.__str__`.
INVOICE_NUMBER = Concat(
    Value("INV-"),
    Left(Cast("issued_on", TextField()), 5),
    Repeat(Value("0"), 5 - Length(Cast("pk", TextField()))),
    "pk",
    output_field=TextField(),
)


class InvoiceSums(TypedDict):
    total_minor: int
    unpaid_minor: int


def _cash(act: Act) -> QuerySet[Position]:
    owners = visible_to_actor(act, Participant.objects.all(), "code")
    return Position.objects.filter(is_cash=True, holder__in=owners).order_by("holder", "asset")


def _withdrawal_limit(name: str, one: Position, act: Act) -> Money:
    if (key := f"withdrawal limit in {one.asset}") not in act.found:
        with unit_of_work.cached():
            held = withdrawals.held_back(act, one.holder, one.asset)
            act.found[key] = {
                "for_settlement": held.for_settlement_minor,
                "for_debts": held.for_debts_minor,
                "withdrawable": withdrawals.withdrawable_minor(act, one.holder, one.asset),
            }
    return figure(act.found[key][name], one.asset)


def _withdraw(one: Position, act: Act) -> Link | None:
    if not (act.actor.may_write and _withdrawal_limit("withdrawable", one, act).minor):
        return None
    if not withdrawals.bank_account(one.holder, one.asset):
        return Link(_("Register a bank account"), "new", "bank_accounts", {"currency": one.asset})
    return Link(_("Withdraw cash"), "new", "withdrawals", {"currency": one.asset})


def _invoices(act: Act) -> QuerySet[WithAnnotations[Invoice, InvoiceSums]]:
    total, paid = Sum("charges__amount_minor"), Sum("charges__paid_minor")
    return (
        visible_to_actor(act, Invoice.objects.all())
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


def _invoice_number(path: str) -> list_search.SearchField:
    def condition(act: Act, words: Sequence[str]) -> Q:
        invoices = visible_to_actor(act, Invoice.objects.alias(number=INVOICE_NUMBER))
        found = invoices.filter(list_search.contains_words(words, ["number"]))
        return Q(**{f"{path}__in": found.values("pk")})

    return condition


def _arrears(act: Act) -> QuerySet[WithAnnotations[Invoice, InvoiceSums]]:
    return _invoices(act).filter(due_date__lt=act.day, unpaid_minor__gt=0).order_by("due_date")


def _entries(act: Act, words: Sequence[str]) -> Q:
    entries = Entry.objects.all()
    sought = [
        "reference__icontains",
        list_search.by_choice("cause", list_search.choices_in_use(entries, "cause")),
    ]
    return Q(entry__in=list_search.search_rows(act, entries, " ".join(words), sought))


def _posted_on(rows: QuerySet[Model], day: date) -> QuerySet[Model]:
    start = combine(day, time.min)
    return rows & postings_between(start, start + DAY)


def _reference(one: Posting) -> object:
    name = one.reference or one.entry.reference
    return name if _part_of(one) or not name else Link(name, "posting_cause", one.pk)


def _part_of(one: Posting) -> Link | None:
    entry = one.entry
    if name := parent_reference(entry.cause, entry.reference, one.reference):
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


def _explanation(one: BankEntry, act: Act, to_do: Translatable = _("Allocate")) -> object:
    if one.unexplained_minor and act.actor.may_write:
        if proposal := PaymentProposal.stored(RequestStatus.PENDING, entry=one).first():
            return Link(
                msg("Pays {invoice}?", invoice=proposal.data["invoice"]), "request", proposal.pk
            )
        return Link(to_do, "new", "suspense_allocations", {"entry": str(one)})
    if one.is_void:
        return _("Covered by other entries")
    credited = [Named.of("participant", party) for party, _size in one.credited]
    return one.request.link if one.request else credited


INVOICE_COLUMNS = [
    computed_column("invoice", _("Invoice"), lambda one: one.link, "id"),
    participant_column(),
    field_column("issued_on", _("Issued")),
    field_column("due_date", _("Due")),
    field_column("currency", _("Currency")),
    money_column("total", _("Total")),
    money_column("unpaid", _("Unpaid")),
    Column(
        "status",
        _("Status"),
        lambda one, act: status_badge(one.unpaid_minor, one.due_date, act.day),
    ),
]
BANK_COLUMNS = [
    computed_column("entry", _("Bank entry"), str, "id"),
    field_column("date", _("Date"), "booked_on"),
    field_column("currency", _("Currency")),
    money_column("amount", _("Amount")),
    money_column("unexplained", _("Unallocated")),
    field_column("bank_reference", _("Reference")),
    field_column("text", _("Text")),
    *page_only(Column("result", _("Outcome"), _explanation)),
    # Programs read an export's values, so those do not follow the page's wording.
    *file_only(Column("outcome", _("Outcome"), lambda one, act: _explanation(one, act, "Explain"))),
]

Listing(
    "cash",
    _("Cash"),
    _cash,
    [
        participant_column("holder"),
        field_column("currency", _("Currency"), "asset"),
        money_column("balance", _("Balance"), "balance", "asset"),
        money_column("locked", _("Locked"), "locked", "asset"),
        computed_column("free", _("Free"), lambda one: figure(one.free, one.asset), numeric=True),
        *(
            Column(name, label, partial(_withdrawal_limit, name), numeric=True, portal_only=True)
            for name, label in (
                ("for_settlement", _("Kept for settlement")),
                ("for_debts", _("Kept for debts")),
                ("withdrawable", _("Can be withdrawn")),
            )
        ),
        *page_only(Column("next", _("Next step"), _withdraw, portal_only=True)),
    ],
    _("There is no cash. It is credited when it reaches the settlement bank."),
    of_participant=party_filter("holder"),
    filters={"asset": (_("Currency"), TEXT)},
    adds=["withdrawals", "bank_accounts", "facilitations", "cash_credits"],
)
Listing(
    "bank_accounts",
    _("Bank accounts"),
    lambda act: visible_to_actor(act, BankAccount.objects.order_by("participant", "currency")),
    [
        participant_column(),
        field_column("currency", _("Currency")),
        field_column("iban", "IBAN"),
        field_column("bic", "BIC"),
    ],
    _("No bank account is registered. A withdrawal needs one."),
    search=["iban__icontains", "bic__icontains", list_search.by_participant("participant")],
    of_participant=party_filter("participant"),
    adds=["bank_accounts", "settlement_bank_accounts"],
)
Listing(
    "invoices",
    _("Invoices"),
    _invoices,
    INVOICE_COLUMNS,
    _("There are no invoices. Fees are invoiced at each month's last close."),
    search=[_invoice_number("pk"), list_search.by_participant("participant")],
    of_participant=party_filter("participant"),
    filters={
        "status": (_("Status"), ("unpaid", "overdue", "paid")),
        "currency": (_("Currency"), TEXT),
        "issued_on": (_("Issued"), DATE),
    },
    tabs=lambda act: [
        ALL,
        Tab(_("Not yet overdue"), {"status": "unpaid"}),
        Tab(_("Overdue"), {"status": "overdue"}),
        Tab(_("Paid"), {"status": "paid"}),
    ],
    adds=["invoice_payments", "invoice_queries", "legal_details"],
)
Listing(
    "arrears",
    _("Arrears"),
    lambda act: _arrears(act).select_related("participant"),
    [*INVOICE_COLUMNS, Column("next", _("Next step"), _suspension)],
    _("No invoice is overdue."),
    search=[_invoice_number("pk"), list_search.by_participant("participant")],
    of_participant=party_filter("participant"),
    staff_only=True,
)
Listing(
    "charges",
    _("Charges"),
    lambda act: visible_to_actor(
        act, Charge.objects.filter(amount_minor__gt=0).select_related("invoice").order_by("-pk")
    ),
    [
        field_column("date", _("Date"), "day"),
        participant_column(),
        choice_column("kind", _("Kind")),
        field_column("reference", _("Reference")),
        field_column("currency", _("Currency")),
        money_column("amount", _("Amount")),
        money_column("paid", _("Paid")),
        computed_column(
            "invoice", _("Invoice"), lambda one: one.invoice and one.invoice.link, "invoice"
        ),
    ],
    _("Nothing has been charged."),
    search=[
        "reference__icontains",
        _invoice_number("invoice"),
        list_search.by_participant("participant"),
    ],
    of_participant=party_filter("participant"),
    filters={"kind": (_("Kind"), list_search.choices_in_use(Charge.objects.all(), "kind"))},
)
Listing(
    "fees",
    _("Fee schedule"),
    lambda act: Fee.objects.order_by("activity", "-effective_from", "-pk"),
    [
        field_column("activity", _("Activity"), wrap=activity_label),
        number_column("price", _("Price, KZT")),
        field_column("from", _("Effective from"), "effective_from"),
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
    _("Every bank entry is allocated."),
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


class OrderDebit(TypedDict):
    debited_on: date | None


def _order_file(order: WithAnnotations[PaymentOrder, OrderDebit], act: Act) -> object:
    if order.debited_on:
        return Badge("paid")
    if "held orders" not in act.found:
        act.found["held orders"] = debits.held_withdrawals()
    if order.withdrawal_id in act.found["held orders"]:
        return Badge("held")
    return Link("pain.001", "payment_order", order.pk) if act.actor.may_write else None


Listing(
    "payment_orders",
    _("Payment orders"),
    lambda act: payment_orders.orders_with_downloads(),
    [
        field_column("at", _("Time"), "created_at"),
        computed_column("withdrawal", _("Withdrawal"), lambda one: one.withdrawal.link),
        computed_column("payment", _("Details"), lambda one: one.withdrawal.described),
        Column("file", _("File"), _order_file),
        computed_column("downloaded_by", _("Last downloaded by"), lambda one: one.downloaded_by),
        computed_column("debited_on", _("Debited by the bank"), lambda one: one.debited_on),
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
        field_column("date", _("Date"), "day"),
        field_column("asset", _("Asset"), wrap=named_asset, has_names=True),
        computed_column(
            "theirs",
            _("Bank or registry"),
            lambda one: display_quantity(one.asset, one.theirs),
            numeric=True,
        ),
        computed_column(
            "ours", _("Ledger"), lambda one: display_quantity(one.asset, one.ours), numeric=True
        ),
        computed_column(
            "difference",
            _("Difference"),
            lambda one: display_quantity(one.asset, one.theirs - one.ours),
            numeric=True,
        ),
        field_column("status", _("Status"), wrap=Badge),
        computed_column("reference", _("Reference"), lambda one: one.link, "id"),
    ],
    _("Upload a bank statement, or a registry's holdings."),
    filters={
        "day": (_("Date"), DATE),
        "asset": (_("Asset"), TEXT),
        "status": (_("Status"), ("break", "resolved", "superseded", "matched")),
    },
    tabs=lambda act: [ALL, Tab(_("Breaks"), {"status": "break"})],
    adds=["registry_holdings"],
    staff_only=True,
)
Listing(
    "journal",
    _("Journal"),
    lambda act: Posting.objects.prefetch_related("entry").order_by("-pk"),
    [
        computed_column(
            "entry", _("Entry"), lambda one: Link(one.entry_id, "posting", one.pk), "entry_id"
        ),
        computed_column("at", _("Time"), lambda one: one.entry.at, "entry_id"),
        computed_column("cause", _("Cause"), lambda one: label_for(one.entry.cause)),
        computed_column("reference", _("Reference"), _reference),
        computed_column(
            "source",
            _("Source"),
            lambda one: named_holder(one.source, one.asset),
            "source",
            has_names=True,
        ),
        computed_column(
            "destination",
            _("Destination"),
            lambda one: named_holder(one.destination, one.asset),
            "destination",
            has_names=True,
        ),
        field_column("asset", _("Asset"), wrap=named_asset, has_names=True),
        computed_column(
            "quantity",
            _("Quantity"),
            lambda one: display_quantity(one.asset, one.quantity),
            "quantity",
            numeric=True,
        ),
        computed_column("part_of", _("Part of"), _part_of),
    ],
    _("Nothing has been posted yet."),
    search=[
        "source__exact",
        "destination__exact",
        "reference__icontains",
        _entries,
        list_search.by_account("source", "destination"),
        list_search.by_product("asset"),
    ],
    filters={"asset": (_("Asset"), TEXT), "date": (_("Date"), DATE)},
    narrowed={"date": _posted_on},
    tabs=lambda act: [ALL, Tab(_("Today"), {"date": str(act.day)})],
    staff_only=True,
)
