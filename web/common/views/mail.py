"""Views for a user's e-mail preference, and for marking the inbox as read."""

from django import forms
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.documents import Link
from core.fields import Quantity
from core.messages import msg
from depository.notifications import digests, inbox, notices
from web.common.page_context import PageContext
from web.common.views.sign_in import current_user

INBOX, PAGE = Link("", "list", "notices"), Link("", "mail")


class MailForm(forms.Form):
    choice = forms.ChoiceField(
        label=_("Send me notices by e-mail"),
        choices=list(digests.CHOICES.items()),
        widget=forms.RadioSelect,
    )


def mail_preferences(ctx: PageContext) -> HttpResponse:
    user = current_user(ctx.request)
    may_test = ctx.actor.is_staff and ctx.actor.may_write and bool(user.email)
    if "test" in ctx.request.POST:
        if not may_test:
            raise ctx.deny()
        notice = notices.draft(ctx.act, CSD, msg("This is a test of the depository's mail."))
        notice.address = user.email
        notices.send([notice])
        return ctx.redirect(PAGE, msg("A test is on its way to {address}.", address=user.email))
    form = MailForm(ctx.request.POST if ctx.is_post else None, initial={"choice": user.mail})
    if form.is_valid():
        act = Act.of(ctx.actor, ctx.act.at, name="choose_mail")
        digests.set_mail_preference(act, user, form.cleaned_data["choice"])
        return ctx.redirect(PAGE, _("Your choice is saved."))
    if user.email:
        guidance = msg(
            "Mail goes to {address}. A file or a bulk action produces one mail. The digest is sent "
            "at {time}, if there are new notices. Whatever you choose, the inbox has every notice, "
            "and a notice counts as received once it is there (1.5.2).",
            address=user.email,
            time=digests.SENT_AT,
        )
    else:
        guidance = msg("You have no e-mail address on record, so you get no mail.")
    return ctx.page(
        "pages/mail.html", _("E-mail settings"), form=form, guidance=guidance, may_test=may_test
    )


def mark_all_as_read(ctx: PageContext) -> HttpResponse:
    """Mark notices as read, up to the newest that existed when the inbox was rendered."""
    if ctx.is_post:
        inbox.mark_all_read(ctx.actor, ctx.query("up_to", Quantity("", zero=True)))
    return ctx.redirect(INBOX)
