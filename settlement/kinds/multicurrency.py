"""Requests that allow settlement in an alternative currency, and name the agent that converts it
(Procedures 3.3.1, 5.1.5).
"""

from collections.abc import Collection, Iterable, Mapping

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.fields import Date, Flag, Price, Quantity
from core.messages import msg
from core.refusals import NotAllowed, TooLate
from depository.fields import Currency, ParticipantField, ProductField
from depository.models import Participant
from depository.notifications.notices import announce
from depository.requests.declarations import Sender, action
from depository.requests.kinds import COMPLETED, Kind
from depository.requests.reviewed import SETTLEMENT, Revocable
from settlement.models import CurrencyAgreement, CurrencyEligibility


class CurrencyEligibilityChange(Kind):
    name = "currency_eligibility"
    title = _("Allow an alternative currency")
    guidance = _("It is announced to every participant (5.1.5).")
    group = SETTLEMENT
    senders = Sender.STAFF

    product = ProductField()
    currency = Currency(_("Alternative currency"))
    eligible = Flag(_("Eligible")).optional(True)

    def check(self, act: Act) -> None:
        if self.currency == self.product.currency:
            raise NotAllowed("That is the security's own currency.", field="currency")

    def start(self, act: Act) -> None:
        pair = {"product": self.product, "currency": self.currency}
        CurrencyEligibility.objects.filter(**pair).delete()
        if self.eligible:
            CurrencyEligibility.objects.create(**pair)
        announce(
            act,
            msg("{product} may settle in {currency}: {eligible}.", eligible=self.eligible, **pair),
        )
        self.set_status(act, COMPLETED)


class CurrencyAgreementRequest(Revocable):
    name = "currency_agreements"
    title = _("Multicurrency agreement")
    guidance = _(
        "Your agent agrees, and staff approve. It covers trades that name the currency; a newer "
        "agreement replaces the rate for later trades (3.3.1)."
    )
    group = SETTLEMENT
    service_days = 5
    approval_needs_four_eyes = True
    documents = {"agreement": _("The signed agreement")}

    participant = ParticipantField(own=True)
    agent = ParticipantField(_("Agent"))
    product = ProductField()
    currency = Currency(_("Alternative currency"))
    rate = Price(
        _("Rate"),
        hint=_("Units of the alternative currency for one unit of the security's currency."),
    )
    valid_until = Date(_("Valid until"))
    agent_agreed = Flag(_("The agent has agreed")).computed(False).progress()
    agreement_id = Quantity(_("Number in the register")).computed(0)

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        agents = Participant.objects.filter(roles__contains=["agent"]).exclude(pk=act.actor.party)
        return {
            "agent": agents.values_list("pk", flat=True),
            "isin": CurrencyEligibility.objects.values_list("product", flat=True),
            "currency": CurrencyEligibility.objects.values_list("currency", flat=True),
        }

    def agent_code(self) -> str:
        return self.agent.code

    def parties(self) -> Collection[str]:
        return [self.owner(), self.agent.code]

    def check(self, act: Act) -> None:
        if self.valid_until < act.day:
            raise TooLate("That date has passed.", field="valid_until")
        if "agent" not in self.agent.roles or self.agent == self.participant:
            raise NotAllowed("Name another participant that is an agent.", field="agent")
        self.agent.require_active()
        eligible = CurrencyEligibility.objects.filter(product=self.product, currency=self.currency)
        if not eligible.exists():
            raise NotAllowed(
                "This security is not eligible for that currency (5.1.5).", field="currency"
            )

    def _awaits_agent(self, act: Act) -> bool:
        return not self.agent_agreed

    @action(_("Agree"), by=agent_code, only_if=_awaits_agent, awaited=True)
    def agree(self, act: Act) -> None:
        self.agent_agreed = True
        self.add_note(act, msg("{party} has agreed.", party=self.agent.code))

    def grant(self, act: Act) -> None:
        if not self.agent_agreed:
            raise NotAllowed("The agent has yet to agree.")
        names = ("participant", "agent", "product", "currency", "rate", "valid_until")
        self.agreement_id = CurrencyAgreement.objects.create(
            **{name: getattr(self, name) for name in names}
        ).pk

    def undo_grant(self, act: Act) -> None:
        CurrencyAgreement.objects.filter(pk=self.agreement_id).delete()
