"""A repo's terms and its two legs."""

from collections.abc import Collection
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.fields import Amount, Choice, Day, Flag, Percent, Price, Quantity
from core.money import Exact, Money, round_half_up, to_places, value_minor
from core.parameters import Parameter
from core.phrases import Phrase, Words, say, word
from core.refusals import Invalid, NotAllowed
from depository.fields import AccountField, ProductField
from depository.models import Account
from depository.requests.debits import Debit, Right, cash, securities
from depository.requests.kinds import Kind
from repo import formulas
from repo.markets import AIX, AUTO, BUYER, DIRECT, MARKETS, SELLER, SIDES, Market, other
from settlement import obligations
from settlement.models import REPO_CLOSE, REPO_OPEN, Obligation

AIX_BASIS = Parameter("aix_repo_basis", Quantity(_("Days in a year for AIX repo interest")), "365")

PROPOSED, PENDING, OPEN = "proposed", "pending", "open"
CLOSED, TERMINATED, ANNULLED = "closed", "terminated", "annulled"
REPO = _("Repo")


class Deal(Kind):
    group = REPO
    open_statuses = (PROPOSED, PENDING, OPEN)

    market = Choice(_("Market"), list(MARKETS))
    product = ProductField()
    seller_account = AccountField(_("Seller's account"), hint=_("The seller borrows the money."))
    buyer_account = AccountField(_("Buyer's account"))
    term_days = Quantity(_("Term, days"))
    quantity = Quantity(_("Quantity")).optional()
    amount_minor = Amount(_("Amount"), hint=_("For auto only.")).optional()
    price = Price(_("Price"), hint=_("For aix only.")).optional()
    rate = Percent(
        _("Rate, % a year"), signed=True, hint=_("Give this or the closing price.")
    ).optional()
    closing_price = Price(_("Closing price")).optional()
    coefficient = Percent(
        _("Collateral coefficient, %"), signed=True, hint=_("Negative is a discount.")
    ).optional()
    risk_level = Percent(_("Risk level, %")).optional()
    buyer_keeps_income = Flag(_("The buyer keeps any income")).optional()

    units = Quantity(_("Securities in the repo")).kept(0)
    opening_price = Price(_("Opening price")).kept(Decimal(0))
    opening_minor = Amount(_("Opening amount"), column="opening_amount").kept(0)
    opening_date = Day(_("Opening date")).kept(date.min)
    closing_date = Day(_("Closing date")).kept(date.max)
    closing_minor = Amount(_("Closing amount"), column="closing_amount").kept(0)
    basis = Quantity(_("Days in the year")).kept(0)
    # The days over which a given closing price implies the rate.
    first_term = Quantity(_("Days of interest at the outset")).kept(0)
    applied_coefficient = Percent(_("Coefficient applied, %")).kept(Decimal(0))

    @property
    def rules(self) -> Market:
        return MARKETS[self.market]

    @property
    def currency(self) -> str:
        return self.product.currency

    @property
    def exact_rate(self) -> Fraction:
        if self.closing_price is None:
            return Fraction(self.rate or 0)
        return formulas.implied_rate(
            self.opening_price, self.closing_price, self.first_term, self.basis
        )

    def account(self, side: str) -> Account:
        return self.seller_account if side == SELLER else self.buyer_account

    def party(self, side: str) -> str:
        return self.account(side).participant_id

    def speaker(self, side: str) -> str:
        """Who speaks for a side: its account's confirmer, if it has one (Rules 25 to 28)."""
        return self.account(side).confirmer_id or self.party(side)

    def sides(self) -> list[str]:
        return [self.party(side) for side in SIDES]

    def parties(self) -> Collection[str]:
        return {*self.sides(), *(self.speaker(side) for side in SIDES if self.rules.is_kase)}

    def summary(self) -> Phrase:
        return say(
            "{market}: {seller} borrows from {buyer} against {isin}; term in days: {days}",
            market=word(self.market),
            seller=self.party(SELLER),
            buyer=self.party(BUYER),
            isin=self.product.isin,
            days=self.term_days,
        )

    def both_legs(self, right: Right) -> Collection[Debit]:
        return [
            debit
            for side in SIDES
            for debit in (
                securities(self.account(side), self.product, right),
                cash(self.party(side), self.currency, right),
            )
        ]

    def validate(self) -> None:
        given = {field.column for field, _value in self.filled()}
        for column in ("quantity", "amount", "price", "coefficient", "risk_level"):
            if column in self.rules.gives and column not in given:
                raise Invalid("A value is required.", field=column)
            if column in given and column not in self.rules.gives:
                raise Invalid(
                    "This market works it out, or has no use for it. Leave it empty.", field=column
                )
        if (self.rate is None) == (self.closing_price is None):
            raise Invalid("Give either a rate or a closing price.", field="rate")
        if self.seller_account == self.buyer_account:
            raise Invalid("The two accounts must differ.", field="buyer_account")
        if self.coefficient is not None and self.coefficient <= -100:
            raise Invalid("A discount must be less than 100 per cent.", field="coefficient")

    def work_out(self, act: Act, concentration_rate: Decimal | None) -> None:
        """Fix the deal's figures at today's price."""
        self.opening_date, agreed = act.day, act.day + timedelta(days=self.term_days)
        self.basis = AIX_BASIS.on(act.day) if self.market == AIX else formulas.days_in_year(act.day)
        self.opening_price = self.price or self._kase_price(act, concentration_rate)
        self.units = self.quantity or formulas.quantity_for(
            self.amount_minor or 0, self.opening_price
        )
        self.opening_minor = value_minor(self.units, self.opening_price)
        self.first_term = self.interest_days(act, agreed)
        if abs(self.exact_rate) > Percent.maximum:
            raise Invalid(
                "That gives a rate above the limit of {limit}%.",
                field="closing_price",
                limit=Percent.maximum,
            )
        self.set_closing(act, agreed, self.exact_rate)
        if self.closing_price is not None:
            self.closing_minor = value_minor(self.units, self.closing_price)
        self.require_sane_terms()

    def require_sane_terms(self) -> None:
        largest = max(self.opening_minor, self.closing_minor)
        obligations.require_sane_price(Fraction(largest, 100 * self.units), "quantity")
        obligations.require_sane_amount(largest)
        if min(self.opening_minor, self.closing_minor) <= 0:
            raise NotAllowed("These terms leave nothing to pay on one of the legs.")

    def interest_days(self, act: Act, agreed: date) -> int:
        until = (
            agreed
            if self.rules.interest_to_agreed_date
            else act.calendar.settlement_day_from(agreed)
        )
        return (until - self.opening_date).days

    def set_closing(self, act: Act, agreed: date, rate: Exact) -> None:
        days = self.interest_days(act, agreed)
        self.closing_date = act.calendar.settlement_day_from(agreed)
        self.closing_minor = formulas.closing_amount_minor(
            self.opening_minor, rate, days, self.basis
        )

    def leg(self, origin: str) -> Obligation:
        return self.request.obligations.get(origin=origin)

    def create_legs(self, act: Act) -> None:
        def create(name: str, giver: str, **terms: object) -> None:
            obligations.create(
                act,
                f"{self.request.key}/{name}",
                request=self.request,
                seller=self.party(giver),
                buyer=self.party(other(giver)),
                seller_account=self.account(giver).code,
                buyer_account=self.account(other(giver)).code,
                isin=self.product.isin,
                quantity=self.units,
                currency=self.currency,
                **terms,
            )

        create(
            "open",
            SELLER,
            origin=REPO_OPEN,
            stream=self.rules.opening_stream,
            amount_minor=self.opening_minor,
            settlement_date=self.opening_date,
            locking=int(self.rules.locks_securities),
        )
        create(
            "close",
            BUYER,
            origin=REPO_CLOSE,
            stream=self.rules.closing_stream,
            amount_minor=self.closing_minor,
            settlement_date=self.closing_date,
            locking=-int(self.rules.locks_securities),
            held=bool(self.rules.must_be_ready),
        )

    def update_closing_leg(self, act: Act, **changes: object) -> None:
        """Net compensation payments and their interest into it (Agreement 10, 27 to 30)."""
        net = self.closing_minor
        for payment in self.request.compensation_payments.all():
            days = max(0, ((payment.returned_on or self.closing_date) - payment.paid_on).days)
            owed = round_half_up(
                formulas.interest(payment.amount_minor, self.exact_rate, days, self.basis)
            )
            owed += 0 if payment.returned_on else payment.amount_minor
            net += owed if payment.side == BUYER else -owed
        payer, payee = self.sides() if net >= 0 else reversed(self.sides())
        self.request.obligations.filter(origin=REPO_CLOSE).update(
            amount_minor=abs(net),
            price=to_places(Fraction(self.closing_minor, 100 * self.units), 6),
            payer=payer,
            payee=payee,
            settlement_date=self.closing_date,
            **changes,
        )
        act.stirred = True

    def figures(self) -> list[tuple[Words, object]]:
        return [
            (_("Securities in the repo"), self.units),
            (_("Opening price"), self.opening_price),
            (_("Opening amount"), Money(self.opening_minor, self.currency)),
            (_("Rate, % a year"), to_places(self.exact_rate, 4)),
            (_("Closing date"), self.closing_date),
            (_("Closing price"), to_places(Fraction(self.closing_minor, 100 * self.units), 4)),
            (_("Closing amount"), Money(self.closing_minor, self.currency)),
        ]

    def _kase_price(self, act: Act, concentration_rate: Decimal | None) -> Decimal:
        last = self.product.last_trade_at(act.as_of)
        if not last:
            raise NotAllowed(
                "There is no price for {isin}. Enter one first.", isin=self.product.isin
            )
        coefficient = -self.product.discount if self.coefficient is None else self.coefficient
        if concentration_rate is not None and self.market in (DIRECT, AUTO):
            coefficient = min(coefficient, -concentration_rate)
        self.applied_coefficient = coefficient
        if not (price := formulas.opening_price(last[0], coefficient)):
            raise NotAllowed("These terms leave nothing to pay on one of the legs.")
        return price
