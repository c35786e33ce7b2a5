"""Views for signing in: passwords, password resets and the second factor.

Everyone who can change anything needs a second factor.
"""

import time
from base64 import b32encode
from collections.abc import Callable
from typing import Any

import segno
from django import forms
from django.conf import settings
from django.contrib.auth import signals
from django.contrib.auth import views as auth_views
from django.contrib.auth.decorators import login_required
from django.contrib.auth.forms import (
    AuthenticationForm,
    PasswordChangeForm,
    PasswordResetForm,
    SetPasswordForm,
)
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.dispatch import receiver
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.http.response import HttpResponseBase
from django.shortcuts import redirect, render
from django.urls import reverse, reverse_lazy
from django.utils.http import url_has_allowed_host_and_scheme, urlencode
from django.utils.translation import gettext_lazy as _
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST
from django_otp import DEVICE_ID_SESSION_KEY, user_has_device
from django_otp import login as otp_login

from core import site
from core.actors import Actor, Role
from core.acts import Act, record_refusal
from core.refusals import Forbidden
from depository.models import User
from depository.models.users import AuthenticatorApp
from depository.users import second_factors
from depository.users.email_identity import password_links, shares_mailbox
from replay import demo
from web.common import lockout, rate_limit
from web.common.page_context import PageContext, PageView
from web.common.views import errors


class SignInForm(AuthenticationForm):
    def confirm_login_allowed(self, user: Any) -> None:
        super().confirm_login_allowed(user)
        if user.awaits_readmission:
            refusal = Forbidden(
                "The depository has restored its records, so your access must be confirmed again. "
                "Ask your administrator, or its staff."
            )
            _record_refusal(user, "sign_in", refusal)
            raise forms.ValidationError(str(refusal))


class SignInView(auth_views.LoginView):
    form_class = SignInForm

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        sign_ins = demo.DEMO_USERS if settings.DEMO else ()
        return super().get_context_data(
            **context, demo_sign_ins=sign_ins, demo_password=demo.PASSWORD
        )


class NewPasswordForm(SetPasswordForm):
    def save(self, commit: bool = True) -> User:
        """Save only the password.

        Hashing is slow, and a full save could undo a concurrent change of rights.
        """
        super().save(commit=False).save(update_fields=["password"])
        return self.user


class ChangePasswordForm(NewPasswordForm, PasswordChangeForm):
    def __init__(self, request: HttpRequest, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.request = request

    def clean_old_password(self) -> str:
        user, given = current_user(self.request), self.cleaned_data["old_password"]
        if not lockout.check_secret(self.request, user, lambda: user.check_password(given)):
            _record_refusal(user, "change_password", Forbidden("The sign-in failed."))
            raise forms.ValidationError(self.error_messages["password_incorrect"])
        return given


class ChangePasswordView(auth_views.PasswordChangeView):
    form_class = ChangePasswordForm
    template_name = "registration/password.html"
    success_url = reverse_lazy("start")

    def dispatch(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponseBase:
        if isinstance(request.user, User) and lacks_second_factor(request.user):
            return _redirect_with_next(request, "second_factor")
        return super().dispatch(request, *args, **kwargs)

    def get_form_kwargs(self) -> dict[str, Any]:
        return {**super().get_form_kwargs(), "request": self.request}

    def form_valid(self, form: PasswordChangeForm) -> HttpResponse:
        _record(form.user, "change_password")
        return super().form_valid(form)


class SetPasswordView(auth_views.PasswordResetConfirmView):
    form_class = NewPasswordForm
    token_generator = password_links
    template_name = "registration/password.html"
    success_url = reverse_lazy("login")

    def form_valid(self, form: "SetPasswordForm[User]") -> HttpResponse:
        _record(form.user, "set_password")
        return super().form_valid(form)


class ResetForm(PasswordResetForm):
    def save(self, *args: object, **kwargs: object) -> None:
        """Leave the link to the outbox, so that no response or timing reveals a known address."""
        for user in User.objects.filter(email__iexact=self.cleaned_data["email"], is_active=True):
            if shares_mailbox(user):
                refusal = Forbidden("No link is sent to an address that two users share.")
                _record_refusal(user, "reset_password", refusal)
            else:
                User.objects.filter(pk=user.pk).update(awaits_invitation=True)


class RequestResetView(auth_views.PasswordResetView):
    template_name = "registration/reset.html"
    form_class = ResetForm


class CodeForm(forms.Form):
    code = forms.CharField(
        label=_("Code"),
        max_length=20,
        widget=forms.TextInput({"autocomplete": "one-time-code", "autofocus": True}),
    )

    def clean_code(self) -> str:
        return self.cleaned_data["code"].replace(" ", "").lower()


def current_user(request: HttpRequest) -> User:
    if not isinstance(request.user, User):
        raise PermissionDenied
    return request.user


def lacks_second_factor(user: User) -> bool:
    if user.is_verified():  # type: ignore[attr-defined]
        return False
    is_required = settings.REQUIRE_SECOND_FACTOR and (
        user.role != Role.VIEWER or user.is_administrator
    )
    return is_required or user_has_device(user)


def protected_view(
    page: PageView, *, for_staff: bool, make_context: Callable[[HttpRequest, Actor], PageContext]
) -> PageView:
    """Wrap a page in the checks for sign-in, second factor, rate limit, and portal or admin."""

    @never_cache
    def view(request: HttpRequest, **arguments: Any) -> HttpResponseBase:
        if not isinstance(user := request.user, User):
            return _redirect_with_next(request, "login")
        if lacks_second_factor(user):
            return _redirect_with_next(request, "second_factor")
        if seconds := rate_limit.seconds_to_wait(user):
            return errors.too_many_requests(request, seconds)
        ctx = make_context(request, user.actor)
        if user.actor.is_staff != for_staff:
            raise ctx.deny()
        return page(ctx, **arguments)

    return view


@login_required
def start(request: HttpRequest) -> HttpResponse:
    return redirect("admin:home" if current_user(request).actor.is_staff else "portal:home")


@never_cache
@login_required
def second_factor(request: HttpRequest) -> HttpResponse:
    user, form = current_user(request), CodeForm(request.POST or None)
    if not user_has_device(user):
        return _set_up(request, user, form)
    if form.is_valid():
        code = form.cleaned_data["code"]
        if lockout.check_secret(request, user, lambda: _verify(request, user, code)):
            lockout.reset_failures(user)
            return _redirect_to_next(request)
        _refuse_code(user, form)
    return render(request, "registration/second_factor.html", {"form": form})


@require_POST
def choose_language(request: HttpRequest) -> HttpResponse:
    response = _redirect_to_next(request)
    if (language := request.POST.get("language")) in dict(settings.LANGUAGES):
        response.set_cookie(settings.LANGUAGE_COOKIE_NAME, language, samesite="Lax")
        User.objects.filter(pk=request.user.pk or 0).update(language=language)
    return response


def _verify(request: HttpRequest, user: User, code: str) -> bool:
    if device := second_factors.verify_code(user, code):
        otp_login(request, device)
    return bool(device)


def _set_up(request: HttpRequest, user: User, form: CodeForm) -> HttpResponse:
    with transaction.atomic():
        # The secret is tied to this session, so an earlier one that someone saw is useless.
        unconfirmed = AuthenticatorApp.objects.select_for_update().filter(
            user=user, confirmed=False
        )
        device = unconfirmed.filter(pk=request.session.get("enrolling")).first()
        if not device:
            unconfirmed.delete()
            device = second_factors.new_app(user)
            request.session["enrolling"] = device.pk
        if form.is_valid():
            if device.verify_token(form.cleaned_data["code"]):
                device.confirmed = True
                device.save()
                otp_login(request, device)
                codes = second_factors.new_recovery_codes(user)
                _record(user, "set_up_second_factor")
                return render(request, "registration/recovery_codes.html", {"codes": codes})
            _refuse_code(user, form)
    context = {
        # Without a background of its own, the code cannot be scanned in the dark theme.
        "qr": segno.make(device.config_url).svg_data_uri(scale=4, light="white"),
        "secret": b32encode(device.bin_key).decode(),
    }
    return render(request, "registration/second_factor.html", {"form": form, **context})


def _refuse_code(user: User, form: CodeForm) -> None:
    refusal = Forbidden("That code is wrong or used. Wait a moment, and try the next one.")
    if second_factors.undecryptable_apps(user=user):
        refusal = Forbidden(
            "The depository cannot check your app's codes just now. Use a recovery code, and tell "
            "its staff."
        )
    form.add_error("code", str(refusal))
    _record_refusal(user, "second_factor", refusal)


def _redirect_with_next(request: HttpRequest, route: str) -> HttpResponse:
    if "HX-Request" in request.headers:
        return HttpResponse(headers={"HX-Refresh": "true"})
    return HttpResponseRedirect(f"{reverse(route)}?{urlencode({'next': request.get_full_path()})}")


def _redirect_to_next(request: HttpRequest) -> HttpResponseRedirect:
    target = request.POST.get("next") or request.GET.get("next", "")
    is_ours = url_has_allowed_host_and_scheme(target, allowed_hosts=None)
    return HttpResponseRedirect(target if is_ours else reverse("start"))


def _record(user: User, name: str) -> None:
    Act.of(user.actor, site.now(), name=name).audit(f"user:{user.username}")


def _record_refusal(user: User, name: str, refusal: Forbidden) -> None:
    record_refusal(user.actor, site.now(), name, f"user:{user.username}", refusal)


@receiver(signals.user_logged_in)
def begin_session(request: HttpRequest, user: User, **_signal: object) -> None:
    request.session["since"] = int(time.time())
    # Django keeps a session whose user signs in again, and the password alone must not renew it.
    request.session.pop(DEVICE_ID_SESSION_KEY, None)
    if not user_has_device(user):
        lockout.reset_failures(user)
    _record(user, "sign_in")


@receiver(signals.user_logged_out)
def record_sign_out(user: User | None, **_signal: object) -> None:
    if user:
        _record(user, "sign_out")


@receiver(signals.user_login_failed)
def record_failure(credentials: dict[str, str], **_signal: object) -> None:
    # A name that matches nobody may be a password typed in the wrong box, so it is not kept.
    user = User.objects.filter(username=credentials.get("username", "")).first()
    actor = user.actor if user else Actor("Unknown name", Role.VIEWER, "")
    record_refusal(
        actor, site.now(), "sign_in", f"user:{actor.name}", Forbidden("The sign-in failed.")
    )
