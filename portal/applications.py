"""The one form that needs no sign-in: applying to become a participant (CSD-PAF)."""

from django import forms
from django.http import HttpRequest, HttpResponse
from django.utils.translation import gettext_lazy as _

from core import site
from core.actors import APPLICANT
from core.phrases import say
from core.refusals import Refusal
from core.sheets import Note
from depository.requests import intake
from operations.kinds.admission import Application
from pages.frame.visit import Visit
from pages.subjects.new_requests import form_for


def apply(request: HttpRequest) -> HttpResponse:
    visit = Visit(request, APPLICANT, "portal", "portal/public.html")
    form = form_for(visit, Application)
    form.fields["reference"].widget = forms.HiddenInput()
    if form.is_bound and form.is_valid():
        # Applicants share the depository's references, so theirs are set apart.
        texts = form.texts() | {"reference": f"PAF-{form.cleaned_data['reference'][:20]}"}
        try:
            receipt = intake.submit(APPLICANT, site.now(), Application, texts, form.attached())
        except Refusal as refusal:
            form.refuse(refusal)
        else:
            text = say(
                "Your application {reference} is received. The answer will come by e-mail.",
                reference=receipt.request.reference,
            )
            return visit.page(
                "pages/sheet.html", _("Thank you"), blocks=[Note(text)], no_downloads=True
            )
    return visit.page(
        "pages/form.html", Application.title, form=form, guidance=Application.guidance
    )
