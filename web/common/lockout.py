"""Wrong passwords, wrong codes and wrong old passwords share one count, which locks the name."""

from collections.abc import Callable

from axes.handlers.proxy import AxesProxyHandler
from django.contrib.auth import logout
from django.db import transaction
from django.http import HttpRequest

from core.database import lock_until_commit
from depository.models import User


def check_secret(request: HttpRequest, user: User, is_right: Callable[[], bool]) -> bool:
    """Try a secret of someone who is signed in. At the limit their session ends.

    Once the name is locked, the middleware of axes puts its own page in place of the view's.
    """
    credentials = {"username": user.username}
    with transaction.atomic():
        # One at a time, or guesses sent together would all find the name unlocked.
        lock_until_commit(f"qoima.secrets.{user.pk}")
        if AxesProxyHandler.is_allowed(request, credentials) and is_right():
            return True
        AxesProxyHandler.user_login_failed(User, credentials, request)
    if AxesProxyHandler.is_locked(request, credentials):
        request.axes_locked_out = True  # type: ignore[attr-defined]
        logout(request)
    return False


def reset_failures(user: User) -> None:
    """They have given every factor that they have."""
    AxesProxyHandler.reset_attempts(username=user.username)
