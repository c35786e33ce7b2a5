"""The root URLs: the portal, the admin site, the API, sign-in and health probes."""

from django.contrib.auth import views as auth
from django.urls import include, path
from django.views.generic import RedirectView

from operations.monitoring import probes
from web.common.views import sign_in
from web.portal.views.applications import apply
from web.staff.site import site

urlpatterns = [
    path("", sign_in.start, name="start"),
    path("portal/", include("web.portal.urls")),
    path("admin/", site.urls),
    path("api/v1/", include("gateway.api.urls")),
    path("apply/", apply, name="apply"),
    path("login/", sign_in.SignInView.as_view(), name="login"),
    path("logout/", auth.LogoutView.as_view(), name="logout"),
    path("second-factor/", sign_in.second_factor, name="second_factor"),
    path("language/", sign_in.choose_language, name="language"),
    path("password/", sign_in.ChangePasswordView.as_view(), name="password_change"),
    path("reset/", sign_in.RequestResetView.as_view(), name="password_reset"),
    path("reset/sent/", auth.PasswordResetDoneView.as_view(), name="password_reset_done"),
    path(
        "reset/<uidb64>/<token>/", sign_in.SetPasswordView.as_view(), name="password_reset_confirm"
    ),
    path("health/live", probes.live, name="live"),
    path("health/ready", probes.ready, name="ready"),
    path("metrics", probes.metrics, name="metrics"),
    path("favicon.ico", RedirectView.as_view(url="/static/qoima/icon.svg"), name="icon"),
]

handler400 = "web.common.views.errors.bad_request"
handler403 = "web.common.views.errors.forbidden"
handler404 = "web.common.views.errors.not_found"
handler500 = "web.common.views.errors.server_error"
