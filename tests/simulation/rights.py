"""Who may be debited, and who must have signed, worked out afresh from the tables.

It imports none of the product's rules or names, so that it shares none of their mistakes.
"""

import json
from collections import defaultdict
from decimal import ROUND_HALF_UP, Decimal
from functools import cached_property
from types import SimpleNamespace
from zoneinfo import ZoneInfo

from django.db import connection

DEPOSITORY = "CSD"
# A rehearsing actor stands for two people.
TWO_PEOPLE = "Replay"
NEVER_BEGUN = ("unsigned", "discarded")

# For what each of the depository's own books may be debited, by whether the asset is a security.
OWN_BOOKS = {
    ("@REGISTRY", True): {"lodgement", "opening_balance", "reorganisation"},
    ("@BANK", False): {
        "bank_credit",
        "bank_entry",
        "invoice_payment",
        "distribution",
        "redemption",
        "reorganisation",  # Its sizes are checked in events.py.
    },
    ("@SUSPENSE", False): {"bank_credit", "bank_entry"},
    ("@CLEARING", False): {"variation_margin"},
    (DEPOSITORY, False): {
        "facilitation",
        "compensation",
        "buy_in_advance",
        # The sizes of these three are checked in fails.py.
        "advance_recall",
        "payment_applied",
        "refund",
    },
}
# Staff's own entries that move value or redirect it.
ENTERED_BY_TWO = (
    "cash_credits",
    "invoice_payments",
    "holdings",
    "offerings",
    "trades",
    "trade_cancellations",
    "obligation_corrections",
    "account_moves",
    "repos",
    "futures_trades",
    "futures_prices",
    "futures_decisions",
    "fail_decisions",
    "fills",
    "suspense_allocations",
    "break_resolutions",
)
# The statuses that staff's decisions on a request do not reach without two of them.
DECIDED_BY_TWO = {
    "account_moves": ("completed",),
    "lodgements": ("completed", "incomplete"),
    "uplifts": ("completed", "incomplete"),
    "withdrawals": ("completed",),
    "bank_accounts": ("completed",),
    "facilitations": ("advanced", "repaid"),
    "distributions": ("completed",),
    "redemptions": ("completed",),
    "reorganisations": ("completed",),
    "payment_proposals": ("completed",),
}
# What was waiting on others' authority, and may go through in the wake of anybody's step.
KNOCK_ON = ("gross_settlement", "transfer", "variation_margin")


def rows(query):
    with connection.cursor() as cursor:
        cursor.execute(query)
        names = [column.name for column in cursor.description]
        return [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in cursor]


def minor(amount):
    return int((Decimal(amount) * 100).quantize(1, ROUND_HALF_UP))


def findings():
    books = Books()
    return [*books.debits_without_a_right(), *books.done_by_one_member_of_staff()]


class Books:
    def __init__(self):
        self.owners = {
            one.code: one.participant_id for one in rows("SELECT * FROM depository_account")
        }
        self.securities = {one.isin for one in rows("SELECT isin FROM depository_product")}
        self.obligations = {one.id: one for one in rows("SELECT * FROM settlement_obligation")}
        self.requests = rows(
            "SELECT id, kind, sender, reference, status, received_at, data::text "
            "FROM depository_request"
        )
        self.trail = rows("SELECT * FROM core_auditrecord WHERE refusal = ''")
        steps = defaultdict(list)
        for record in self.trail:
            steps[record.subject].append(record)
        for request in self.requests:
            request.data, request.steps = json.loads(request.data), steps[f"request:{request.id}"]
            prefix = "" if request.sender == DEPOSITORY else f"{request.sender}/"
            request.key = prefix + request.reference
        self.postings = rows(
            "SELECT posting.*, entry.at, entry.cause, entry.reference AS entry_reference "
            "FROM ledger_posting AS posting JOIN ledger_entry AS entry ON entry.id = entry_id"
        )

    @cached_property
    def obligation_named(self):
        return {one.reference: one for one in self.obligations.values()}

    @cached_property
    def redeemed(self):
        return {one.isin for one in rows("TABLE depository_product") if one.redeemed_on}

    @cached_property
    def matched_into(self):
        instructions = rows("TABLE settlement_settlementinstruction")
        return {one.request_id: one.obligation_id for one in instructions}

    @cached_property
    def ordered_repos(self):
        """Those that the depository made from an order of each side's own."""
        by_id = {one.id: one for one in self.requests}

        def asks_for(deal, order, side, account):
            return order.sender == self.owners[deal.data[account]] and (
                terms(order, "side account market term_days")
                == (side, *terms(deal, f"{account} market term_days"))
            )

        return {
            one.repo_id
            for one in rows("TABLE repo_orderfill")
            if asks_for(by_id[one.repo_id], by_id[one.borrower_id], "borrow", "seller_account")
            and asks_for(by_id[one.repo_id], by_id[one.lender_id], "lend", "buyer_account")
        }

    def begun(self, *kinds, named=None):
        return [
            one
            for one in self.requests
            if one.kind in kinds
            and named in (None, one.reference, one.key)
            and one.status not in NEVER_BEGUN
        ]

    def debits_without_a_right(self):
        for debit in self.postings:
            is_security = debit.asset in self.securities
            if debit.cause in OWN_BOOKS.get((debit.source, is_security), ()):
                continue
            debit.owner = self.owners.get(debit.source) if is_security else debit.source
            explains = getattr(self, f"explains_{debit.cause}", None)
            if not (debit.owner and explains and explains(debit)):
                yield (
                    f"nothing gave the right to take {debit.quantity} {debit.asset} from "
                    f"{debit.source}: {debit.cause} {debit.reference or debit.entry_reference}"
                )

    @cached_property
    def signed_files(self):
        """Each of staff's signed files, with its signature and the references that it showed."""
        shown = defaultdict(set)
        for row in rows("SELECT upload_id, reference FROM gateway_previewedrow"):
            shown[row.upload_id].add(row.reference)
        uploads = {
            str(one.id): one
            for one in rows(
                "SELECT upload.id, kind, username FROM gateway_upload AS upload "
                "JOIN depository_user AS sender ON sender.id = user_id"
            )
        }
        return [
            (upload, signature, shown[upload.id])
            for signature in self.begun("file_signatures")
            if (signature.sender, signature.status) == (DEPOSITORY, "completed")
            and (upload := uploads.get(signature.data["upload"]))
        ]

    def signers_of_its_file(self, request):
        """A file is signed as a whole, and its rows are then entered in its sender's name."""
        return {
            signer
            for upload, signature, shown in self.signed_files
            if (upload.kind, DEPOSITORY) == (request.kind, request.sender)
            and request.reference in shown
            and upload.username in signers_of(request)
            for signer in signers_of(signature)
        }

    def done_by_one_member_of_staff(self):
        query = "SELECT username FROM depository_user WHERE participant_id IS NULL"
        staff = {one.username for one in rows(query)}
        for request in self.requests:
            is_entry = request.kind in ENTERED_BY_TWO and request.sender == DEPOSITORY
            is_entry = is_entry and request.id not in self.ordered_repos
            if (is_entry and request.status not in NEVER_BEGUN) or request.status in (
                DECIDED_BY_TWO.get(request.kind, ())
            ):
                signers = signers_of(request) | self.signers_of_its_file(request)
                if TWO_PEOPLE not in signers and len(signers & staff) < 2:
                    yield f"{request.kind} {request.reference} had only {sorted(signers & staff)}"
        # The simulator gives each operation a moment of its own.
        filed = {
            request.steps[0].at
            for request in self.requests
            if len(self.signers_of_its_file(request) & staff) > 1
        }
        alone = {
            record.at: record
            for record in self.trail
            if record.actor in staff
            and record.operation != "countersign"
            and record.at not in filed
        }
        for posting in self.postings:
            if (record := alone.get(posting.at)) and posting.cause not in KNOCK_ON:
                yield f"{record.actor} alone booked {posting.cause} {posting.entry_reference}"

    # By the owner's own instruction.

    def instructed(self, debit, *kinds):
        return [
            one
            for one in self.begun(*kinds, named=debit.entry_reference)
            if one.sender == debit.owner
        ]

    def splits(self, isin, since):
        """The ratios that have been carried out since a moment, in order."""
        done = [
            (max(step.at for step in one.steps), *map(int, terms(one, "new_units old_units")))
            for one in self.begun("reorganisations")
            if (one.status, one.data["isin"]) == ("completed", isin)
        ]
        return [(new, old) for at, new, old in sorted(done) if at > since]

    def restated(self, debit):
        """A request that stays open, such as a loan, follows each later split."""
        sizes = [debit.quantity]
        for new, old in self.splits(debit.asset, debit.at):
            sizes.append(max(1, sizes[-1] * new // old))
        return sizes

    def explains_transfer(self, debit):
        moved = (debit.source, debit.destination, debit.asset)
        return any(
            terms(one, "from_account to_account isin") == moved
            and int(one.data["quantity"]) in self.restated(debit)
            for one in self.instructed(debit, "transfers", "loans", "loan_returns")
        )

    def explains_uplift(self, debit):
        return any(
            terms(one, "account isin") == (debit.source, debit.asset)
            and debit.quantity <= int(one.data["quantity"])
            for one in self.instructed(debit, "uplifts")
        )

    def explains_withdrawal(self, debit):
        return any(
            (one.data["currency"], minor(one.data["amount"])) == (debit.asset, debit.quantity)
            for one in self.instructed(debit, "withdrawals")
        )

    def explains_security_interest(self, debit):
        moved = (debit.source, debit.destination, debit.asset)
        return any(
            terms(one, "debtor_account secured_account isin") == moved
            and min(self.restated(debit)) <= int(one.data["quantity"])
            and self.was_enforced(one)
            for one in self.instructed(debit, "security_interests")
        )

    def was_enforced(self, pledge):
        """The notice may have been given before one of its accounts moved."""
        ends = terms(pledge, "debtor_account secured_account")
        return took(pledge, self.owners[ends[1]], "enforce") or any(
            (one.status, one.data["isin"]) == ("moved", pledge.data["isin"])
            and one.id < pledge.id
            and all(
                new in (old, self.successors.get(old))
                for old, new in zip(terms(one, "debtor_account secured_account"), ends, strict=True)
            )
            and self.was_enforced(one)
            for one in self.begun("security_interests")
        )

    @cached_property
    def successors(self):
        moved = rows("SELECT * FROM operations_movingaccount WHERE successor_id IS NOT NULL")
        return {one.account_id: one.successor_id for one in moved}

    def explains_account_move(self, debit):
        """The owner or the depository asked, and the receiver agreed."""
        return self.successors.get(debit.source) == debit.destination and any(
            terms(one, "participant receiver") == (debit.owner, self.owners[debit.destination])
            and one.sender in (debit.owner, DEPOSITORY)
            and debit.source in one.data.get("accounts", debit.source).split()
            and debit.source not in one.data.get("leave_out", "").split()
            and took(one, one.data["receiver"], "agree")
            for one in self.begun("account_moves", named=debit.entry_reference)
        )

    def explains_repo_payment(self, debit):
        return any(
            took(one, debit.owner, "pay")
            for one in self.begun("repos", named=debit.entry_reference)
        )

    def explains_repo_return(self, debit):
        return self.explains_repo_income(debit, "repo_returns")

    def explains_repo_income(self, debit, kind="repo_income"):
        return any(
            one.data["repo"] == debit.entry_reference and took(one, debit.owner, "pay")
            for one in self.begun(kind)
        )

    # By a rule that names the owner.

    def explains_facilitation_repayment(self, debit):
        advanced = {one.request_id: one.advanced_minor for one in rows("TABLE fails_advance")}
        return debit.destination == DEPOSITORY and any(
            debit.quantity <= advanced.get(one.id, 0)
            for one in self.instructed(debit, "facilitations")
        )

    def explains_redemption(self, debit):
        return debit.destination == "@REGISTRY" and any(
            terms(one, "isin partial") == (debit.asset, "no")
            for one in self.begun("redemptions", named=debit.entry_reference)
        )

    def explains_reorganisation(self, debit):
        return debit.destination == "@REGISTRY" and any(
            (one.status, one.data["isin"]) == ("completed", debit.asset)
            for one in self.begun("reorganisations", named=debit.entry_reference)
        )

    def explains_variation_margin(self, debit):
        return debit.destination == "@CLEARING" and any(
            debit.owner in terms(one, "seller buyer") and stands_behind(one, debit.owner)
            for one in self.begun("futures_trades", "futures_deals")
        )

    def explains_advance_recall(self, debit):
        return debit.destination == DEPOSITORY and any(
            (self.obligations[one.obligation_id].reference, self.owners[one.account_id])
            == (debit.entry_reference, debit.owner)
            for one in rows(
                "SELECT * FROM fails_marketorder JOIN fails_fail AS fail ON fail.id = fail_id"
            )
        )

    # By an obligation, which must itself rest on something.

    def explains_cycle(self, debit):
        obligation = self.obligation_named.get(debit.reference)
        return obligation and debit.owner in self.bound_by(obligation)

    explains_gross_settlement = explains_cycle

    def bound_by(self, obligation):
        if obligation.parent_id:
            parties = self.bound_by(self.obligations[obligation.parent_id])
        elif obligation.request_id:
            parties = self.parties_to_request(obligation)
        else:
            parties = self.parties_to_trade(obligation)
        for one in self.begun("obligation_corrections"):  # 5.1.10.
            if one.sender == DEPOSITORY and one.data["obligation"] == obligation.reference:
                accounts = filter(None, terms(one, "seller_account buyer_account"))
                parties |= {self.owners[account] for account in accounts}
        for one in self.begun("give_ups"):
            custodian = one.data["custodian"]
            if one.data["obligation"] == obligation.reference and took(one, custodian, "accept"):
                parties.add(custodian)
        for one in self.begun("currency_agreements"):
            if one.sender in parties and took(one, one.data["agent"], "agree"):
                parties |= {one.data["agent"]} & {obligation.payer, obligation.payee}
        if obligation.origin in ("replacement", "broker"):  # Attachment 2, 4.4.
            accounts = [one.data.get("broker_account") for one in self.begun("fail_decisions")]
            parties |= {DEPOSITORY, *(self.owners[account] for account in accounts if account)}
        if obligation.origin == "claim" and self.was_closed_out(obligation):
            parties.add(DEPOSITORY)  # It has taken the buyer's place.
        return parties

    def was_closed_out(self, one):
        return any(
            (other.parent_id, other.origin, other.buyer) == (one.id, "replacement", DEPOSITORY)
            for other in self.obligations.values()
        ) or (one.parent_id and self.was_closed_out(self.obligations[one.parent_id]))

    def parties_to_request(self, obligation):
        [request] = [one for one in self.requests if one.id == obligation.request_id]
        if request.kind == "redemptions":  # A borrower owes the proceeds to its lender.
            return {
                self.owners[one.data["to_account"]]
                for one in self.begun("loans")
                if one.data["isin"] == request.data["isin"]
                and obligation.reference == f"{one.key}/{request.reference}"
            }
        if request.kind == "repos":
            return {side for side in self.sides(request) if stands_behind(request, side)}
        return {
            one.sender
            for one in self.begun("instructions")
            if self.matched_into.get(one.id) == obligation.id
            and one.sender == self.owners[one.data["account"]]
        }

    def parties_to_trade(self, obligation):
        for trade in self.begun("trades", named=obligation.reference):
            if trade.sender == DEPOSITORY or self.is_offered(trade, obligation):
                return set(self.sides(trade))
        return set()

    def is_offered(self, trade, obligation):
        """5.3.2. The money must be the offering's price, unless the seller itself waives it."""
        is_gift = not obligation.amount_minor and self.sides(trade)[0] == trade.sender
        day = str(trade.received_at.astimezone(ZoneInfo("Asia/Almaty")).date())
        return any(
            one.data["uploader"] == trade.sender
            and terms(one, "isin seller_account") == terms(trade, "isin seller_account")
            and self.sides(trade)[1] in one.data["participants"].split()
            and one.data["first_day"] <= day <= one.data["last_day"]
            and (
                is_gift
                # The offering's price, or the trade's quantity, is no longer what it was.
                or self.splits(obligation.isin, trade.received_at)
                or obligation.isin in self.redeemed
                or obligation.amount_minor
                == minor(obligation.quantity * Decimal(one.data["price"]))
            )
            for one in self.begun("offerings")
        )

    def sides(self, request):
        return [self.owners[code] for code in terms(request, "seller_account buyer_account")]


def terms(request, columns):
    return tuple(request.data.get(column) for column in columns.split())


def signers_of(request):
    return {step.actor for step in request.steps if step.party == DEPOSITORY}


def took(request, party, action):
    return any((step.party, step.operation) == (party, action) for step in request.steps)


def stands_behind(deal, party):
    """The exchange reported the deal, or the party proposed or confirmed it."""
    return deal.sender in (DEPOSITORY, party) or took(deal, party, "confirm")
