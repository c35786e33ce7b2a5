"""The application to admit a security or an environmental instrument (Procedures 7.1.1, 7.1.4)."""

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.fields import Flag, LongText, Text
from core.messages import Message, msg
from core.refusals import Duplicate, Invalid, NotAllowed
from depository.fields import Cfi, ParticipantField
from depository.kinds.products import ProductFields
from depository.models import Product
from depository.notifications.notices import announce
from depository.requests.reviewed import SECURITIES, Reviewed

FISN_LENGTH = 35


class ProductAdmission(Reviewed, ProductFields):
    name = "product_admissions"
    title = _("Admit a security")
    guidance = _(
        "For a security that trades on a regulated exchange, or an environmental instrument "
        "(7.1.1)."
    )
    group = SECURITIES
    form_code = "CSD-AAS"
    service_days = 10
    documents = {
        "terms": _("Terms of issue"),
        "market_rules": _("The rules of its market"),
    }

    participant = ParticipantField(own=True)
    cfi = Cfi("CFI")
    fisn = Text("FISN", hint=_("Such as ISSUER/SH."))
    market = Text(_("The market on which it trades"))
    registry = Text(_("Its registry"))
    arrangements = LongText(_("How the registry transfers holdings and sends information"))
    free_of_sanctions = Flag(_("It is under no UN, EU, UK or US sanctions"))

    def summary(self) -> Message:
        return msg("{text}", text=[self.isin, self.full_name])

    def validate(self) -> None:
        super().validate()
        issuer, _slash, description = self.fisn.partition("/")
        if not (issuer and description and self.fisn.isascii() and len(self.fisn) <= FISN_LENGTH):
            raise Invalid(
                "A FISN is an issuer, a slash and a description, in 35 Latin characters.",
                field="fisn",
            )

    def check(self, act: Act) -> None:
        if Product.objects.filter(pk=self.isin).exists():
            raise Duplicate("{isin} is already admitted.", field="isin", isin=self.isin)
        if not self.free_of_sanctions:
            raise NotAllowed(
                "A security under sanctions cannot be admitted (7.1.1).", field="free_of_sanctions"
            )

    def grant(self, act: Act) -> None:
        product = Product.objects.create(
            **self.product_details(), cfi=self.cfi, fisn=self.fisn.upper(), registry=self.registry
        )
        text = msg(
            "{product} is admitted, and settles in {currency} (7.1.4).",
            product=product,
            currency=self.currency,
        )
        announce(act, text)
