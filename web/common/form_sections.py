"""Divides the long forms into sections."""

from crispy_forms.helper import FormHelper
from crispy_forms.layout import Fieldset, Layout
from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from web.common.forms import FieldsForm

PRODUCT: dict[str, StrOrPromise] = {"isin": _("Security"), "maturity": _("For a bond")}
# By kind of request: the column at which each section starts, and its heading.
SECTIONS: dict[str, dict[str, StrOrPromise]] = {
    "applications": {
        "participant": _("Applicant"),
        "username": _("Contacts"),
        "proceedings": _("Declarations"),
    },
    "facilitations": {"participant": _("Payment"), "authorised_person": _("Signatories")},
    "fail_decisions": {"participant": _("Decision"), "adjustment": _("Terms")},
    "instructions": {
        "direction": _("Parties"),
        "isin": _("Terms"),
        "hold": _("Options"),
    },
    "obligation_corrections": {"obligation": _("Obligation"), "quantity": _("New values")},
    "product_admissions": PRODUCT | {"participant": _("Admission")},
    "product_changes": PRODUCT | {"repo_markets": _("Repo")},
    "products": PRODUCT | {"repo_markets": _("Repo")},
    "repos": {
        "market": _("Security"),
        "seller_account": _("Parties"),
        "term_days": _("Terms"),
        "coefficient": _("Margin and income"),
    },
    "trades": {"isin": _("Trade"), "seller_account": _("Parties"), "amount": _("Options")},
    "waivers": {
        "participant": _("What is sought"),
        "background": _("Grounds"),
        "needed_by": _("Options"),
    },
}


def divide(form: FieldsForm, kind_name: str) -> None:
    """Give a long form its layout. The fields keep their order."""
    if kind_name not in SECTIONS:
        return
    headings = {**SECTIONS[kind_name], "reference": ""}
    if form.documents:
        headings[f"document_{next(iter(form.documents))}"] = _("Documents")
    sections: list[Fieldset] = []
    for name in form.fields:
        if not sections or name in headings:
            sections.append(Fieldset(headings.get(name, ""), css_class="q-section"))
        sections[-1].append(name)
    form.helper = FormHelper()
    form.helper.form_tag, form.helper.disable_csrf = False, True
    form.helper.layout = Layout(*sections)
