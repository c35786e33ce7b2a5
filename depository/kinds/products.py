"""Requests by which staff register and change a security, including a bond's terms."""

from collections.abc import Mapping
from copy import copy
from decimal import Decimal

from django.utils.translation import gettext_lazy as _

from core import bonds
from core.acts import Act
from core.calendar import DAY
from core.events import Event
from core.fields import Choice, Choices, Date, Percent, Price, Quantity, Text
from core.refusals import Invalid, NotAllowed
from corporate.models import Distribution
from depository.fields import Currency, Isin, ProductField
from depository.kinds.register import Registration
from depository.models import Product
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, Kind
from depository.requests.reviewed import SECURITIES
from ledger.models import Position

BOND_TERMS = (
    *("nominal", "coupon_percent", "coupons_a_year", "day_count"),
    *("issue_date", "first_coupon_date"),
)

bond_terms_changed = Event[[Act, Product]]()


class DayCount(Choice):
    OTHER_NAMES = {
        "30/360us": bonds.THIRTY_US,
        "act/365f": bonds.ACT_365,
        "act/acticma": bonds.ACT_ACT,
    }

    def read(self, text: str) -> str:
        names = {option.lower(): option for option in self.options} | self.OTHER_NAMES
        plain = "".join(text.lower().split()).replace("actual", "act")
        return names.get(plain) or super().read(text)

    def shown(self, value: str) -> object:
        return value


class Ticker(Text):
    max_length = 20


MATURITY = Date(_("Maturity")).optional()
NOMINAL = Price(
    _("Nominal"),
    hint=_("The face value of one bond. With a nominal, prices are in per cent of it."),
).optional()
COUPON = Percent(_("Coupon, % a year"), zero=True).optional()
FREQUENCY = Quantity(_("Coupons a year")).optional()
DAY_COUNT = DayCount(_("Day count"), bonds.DAY_COUNTS).optional("")
ISSUE_DATE = Date(_("Issue date")).optional()
FIRST_COUPON_DATE = Date(
    _("First coupon date"), hint=_("Only if the first period is longer than the others.")
).optional()


def require_possible_terms(product: Product) -> None:
    if product.issue_date and product.maturity and product.issue_date >= product.maturity:
        raise Invalid("A bond must be issued before it matures.", field="issue_date")
    if product.coupons_a_year not in (None, *bonds.FREQUENCIES):
        raise Invalid(
            "“{text}” is not one of: {options}.",
            field="coupons_a_year",
            text=product.coupons_a_year,
            options=list(bonds.FREQUENCIES),
        )
    if not product.coupon_percent:
        if product.first_coupon_date:
            raise Invalid("This bond has no coupon.", field="first_coupon_date")
        return
    if product.kind != "bond":
        raise Invalid("Only a bond has a coupon.", field="coupon_percent")
    for column in ("nominal", "maturity", "coupons_a_year", "day_count"):
        if not getattr(product, column):
            raise Invalid("A bond with a coupon needs this.", field=column)
    if (first := product.first_coupon_date) and (bond := product.bond):
        if not product.issue_date:
            raise Invalid("A bond with a first coupon date needs this.", field="issue_date")
        if next(bond.coupon_dates(first - DAY), None) != first:
            raise Invalid(
                "This date must be after the issue date, and be one of the coupon dates counted "
                "back from maturity.",
                field="first_coupon_date",
            )


def require_sane_discount(discount: Decimal | None) -> None:
    if discount and discount >= 100:
        raise Invalid("A discount must be less than 100 per cent.", field="discount")


def _require_nothing_drafted(product: Product) -> None:
    for one in Distribution.objects.filter(product=product, request__is_open=True).order_by("pk"):
        is_earned = one.holders_fixed and one.pays != Distribution.Pays.ALL_PRINCIPAL
        if one.is_draft and not is_earned:
            raise NotAllowed(
                "{reference} was drafted on the current terms. Cancel it first.",
                field="isin",
                reference=one.request.reference,
            )


class ProductFields(Kind):
    isin = Isin("ISIN")
    full_name = Text(_("Name"), column="name")
    kind = Choice(_("Kind"), Product.KINDS)
    currency = Currency()
    issuer = Text(_("Issuer")).optional("")
    ticker = Ticker(_("Ticker")).optional("")
    maturity = MATURITY
    nominal = NOMINAL
    coupon_percent = COUPON
    coupons_a_year = FREQUENCY
    day_count = DAY_COUNT
    issue_date = ISSUE_DATE
    first_coupon_date = FIRST_COUPON_DATE

    def validate(self) -> None:
        require_possible_terms(Product(**self.product_details()))

    def product_details(self) -> dict[str, object]:
        copied = ("kind", "currency", "issuer", "ticker", "maturity", *BOND_TERMS)
        return {"pk": self.isin, "name": self.full_name} | {n: getattr(self, n) for n in copied}


class NewProduct(Registration, ProductFields):
    name = "products"
    title = _("Register a security")
    guidance = _("For a security that is listed on the exchange. Others are admitted with CSD-AAS.")
    group = SECURITIES
    model = Product

    repo_markets = Choices(_("Repo markets"), Product.REPO_MARKETS).optional([])
    discount = Percent(_("Repo discount, %"), zero=True).optional(Decimal(0))

    def validate(self) -> None:
        super().validate()
        require_sane_discount(self.discount)

    def details(self) -> dict[str, object]:
        repo = {"repo_markets": self.repo_markets, "discount": self.discount}
        return self.product_details() | repo


class ProductChange(Kind):
    name = "product_changes"
    title = _("Change a security")
    guidance = _("Fields left empty stay as they are.")
    group = SECURITIES
    senders = Sender.STAFF

    product = ProductField()
    full_name = Text(_("Name"), column="name").optional()
    issuer = Text(_("Issuer")).optional()
    ticker = Ticker(_("Ticker")).optional()
    maturity = MATURITY
    nominal = NOMINAL
    coupon_percent = COUPON
    coupons_a_year = FREQUENCY
    day_count = DAY_COUNT
    issue_date = ISSUE_DATE
    first_coupon_date = FIRST_COUPON_DATE
    repo_markets = Choices(_("Repo markets"), (*Product.REPO_MARKETS, "none")).optional()
    discount = Percent(_("Repo discount, %"), zero=True).optional()

    def current_values(self, act: Act) -> Mapping[str, object]:
        changing = (field for field, _new in self.filled() if field.name != "product")
        return {field.name: getattr(self.product, field.column) for field in changing}

    def validate(self) -> None:
        require_sane_discount(self.discount)

    def check(self, act: Act) -> None:
        old, new = self.product, copy(self.product)
        vars(new).update(self._changes())
        require_possible_terms(new)
        if old.bond != new.bond:
            _require_nothing_drafted(old)
        if not Position.objects.filter(asset=old.isin, balance__gt=0).exists():
            return
        if old.nominal not in (None, new.nominal):
            raise NotAllowed(
                "The nominal cannot change while anyone holds the security.", field="nominal"
            )
        if new.bond and not old.bond and old.quotes.exists():
            raise NotAllowed(
                "This security is already held and priced in money. Adding a nominal would turn "
                "its prices into percentages.",
                field="nominal",
            )

    def start(self, act: Act) -> None:
        Product.objects.filter(pk=self.product.pk).update(**self._changes())
        self.set_status(act, COMPLETED)
        if (changed := Product.objects.get(pk=self.product.pk)).bond != self.product.bond:
            bond_terms_changed(act, changed)

    def _changes(self) -> dict[str, object]:
        changes = {field.column: value for field, value in self.filled() if field.column != "isin"}
        if "none" in changes.get("repo_markets", ()):
            changes["repo_markets"] = []
        return changes
