"""The page on which users issue and revoke API tokens and SFTP keys."""

from django import forms
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from core import site
from core.actors import Role
from core.clock import wall_clock
from core.documents import Link
from core.refusals import Refusal
from gateway import credentials
from gateway.models import ApiToken, SftpKey
from web.common.page_context import PageContext


class TokenForm(forms.Form):
    name = forms.CharField(label=_("What it is for"), max_length=100)
    days = forms.IntegerField(
        label=_("Valid for, days"), initial=90, min_value=1, max_value=credentials.MAX_DAYS
    )


class KeyForm(forms.Form):
    name = forms.CharField(label=_("What it is for"), max_length=100)
    public_key = forms.CharField(
        label=_("Public key"), max_length=5000, widget=forms.Textarea({"rows": 3})
    )


def connections(ctx: PageContext) -> HttpResponse:
    actor, posted = ctx.actor, ctx.request.POST
    if actor.is_staff and actor.role != Role.SUPERVISOR:
        raise ctx.deny()
    token_form = TokenForm(posted if "issue" in posted else None, prefix="token")
    key_form = KeyForm(posted if "add" in posted else None, prefix="key")
    secret = ""
    try:
        if token_form.is_valid():
            secret = credentials.issue_token(actor, site.now(), **token_form.cleaned_data)
            token_form = TokenForm(prefix="token")
        elif key_form.is_valid():
            credentials.add_key(actor, site.now(), **key_form.cleaned_data)
            return ctx.redirect(Link("", "connections"), _("The key is added."))
        elif (revoked := posted.get("revoke", "").partition(":"))[2].isdecimal():
            credentials.revoke(actor, site.now(), revoked[0], int(revoked[2]))
            return ctx.redirect(Link("", "connections"), _("It is revoked."))
    except Refusal as refusal:
        if key_form.is_bound:
            key_form.add_error("public_key", str(refusal.phrase))
        else:
            ctx.show_error(refusal)
    users = credentials.managed_users(actor)
    return ctx.page(
        "pages/connections.html",
        _("API and SFTP"),
        tokens=ApiToken.objects.filter(
            user__in=users, revoked=False, expires_at__gt=wall_clock()
        ).select_related("user"),
        keys=SftpKey.objects.filter(user__in=users).select_related("user"),
        token_form=token_form,
        key_form=key_form,
        secret=secret,
    )
