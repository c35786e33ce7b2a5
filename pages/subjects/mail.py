"""A user's choice of mail, and marking the inbox as read."""

from django import forms
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.fields import Quantity
from core.phrases import say
from core.sheets import Link
from depository import digests, inbox, notices
from pages.frame.sign_in import signed_in
from pages.frame.visit import Visit

INBOX, PAGE = Link("", "list", "notices"), Link("", "mail")


class MailForm(forms.Form):
    choice = forms.ChoiceField(
        label=_("Send me notices by e-mail"),
        choices=list(digests.CHOICES.items()),
        widget=forms.RadioSelect,
    )


def choose(visit: Visit) -> HttpResponse:
    user = signed_in(visit.request)
    may_test = visit.actor.is_staff and visit.actor.may_write and bool(user.email)
    if "test" in visit.request.POST:
        if not may_test:
            raise visit.deny()
        letter = notices.draft(visit.act, CSD, say("This is a test of the depository's mail."))
        letter.address = user.email
        notices.send([letter])
        return visit.go(PAGE, say("A test is on its way to {address}.", address=user.email))
    form = MailForm(visit.request.POST if visit.is_post else None, initial={"choice": user.mail})
    if form.is_valid():
        act = Act.of(visit.actor, visit.act.at, name="choose_mail")
        digests.choose(act, user, form.cleaned_data["choice"])
        return visit.go(PAGE, _("Your choice is saved."))
    if user.email:
        guidance = say(
            "Mail goes to {address}. A file, or many steps taken in one go, makes one mail. A "
            "digest comes at {time}, if there is news. The inbox has every notice, whatever you "
            "choose, and a notice counts as received once it is there (1.5.2).",
            address=user.email,
            time=digests.SENT_AT,
        )
    else:
        guidance = say("You have no e-mail address on record, so you get no mail.")
    return visit.page(
        "pages/mail.html", _("My mail"), form=form, guidance=guidance, may_test=may_test
    )


def read_all(visit: Visit) -> HttpResponse:
    """Up to the newest that there was when the inbox was drawn."""
    if visit.is_post:
        inbox.mark_all_read(visit.actor, visit.query("up_to", Quantity("", zero=True)))
    return visit.go(INBOX)
