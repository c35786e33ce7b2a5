"""Account lockout by django-axes. Wrong passwords and wrong second-factor codes share one count."""

from collections.abc import Callable

from axes.handlers.proxy import AxesProxyHandler
from django.contrib.auth import logout
from django.db import transaction
from django.http import HttpRequest

from core.database import lock_until_commit
from depository.models import User


def check_secret(request: HttpRequest, user: User, is_right: Callable[[], bool]) -> bool:
    """Check a signed-in user's password or code. Too many failures end their session.

    Once the username is locked, django-axes' middleware replaces the view's page with its own.
    """
    credentials = {"username": user.username}
    with transaction.atomic():
        # One check at a time, or concurrent guesses would all find the username unlocked.
        lock_until_commit(f"qoima.secrets.{user.pk}")
        if AxesProxyHandler.is_allowed(request, credentials) and is_right():
            return True
        AxesProxyHandler.user_login_failed(User, credentials, request)
    if AxesProxyHandler.is_locked(request, credentials):
        request.axes_locked_out = True  # type: ignore[attr-defined]
        logout(request)
    return False


def reset_failures(user: User) -> None:
    """Call this only once the user has passed every factor that they have."""
    AxesProxyHandler.reset_attempts(username=user.username)
