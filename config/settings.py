"""Settings come from the environment; docs/operators/settings.md lists them."""

import os
from datetime import timedelta
from urllib.parse import urlsplit

import django_stubs_ext
import environ
import fontpkg
from django.core.exceptions import ImproperlyConfigured

from config import environment
from hosting import home

django_stubs_ext.monkeypatch()
env = environ.Env()
# An empty value counts as unset, since that is how a compose file passes on one that it lacks.
env.ENVIRON = {name: value for name, value in os.environ.items() if value}

DEMO = home.mode() == home.DEMO
LIVE = home.mode() == home.LIVE
SCRATCH = home.mode() == home.SCRATCH
HOME = home.folder()
DEBUG = env.bool("QOIMA_DEBUG", False)
if DEBUG and LIVE:
    raise ImproperlyConfigured("QOIMA_DEBUG shows data to anyone, so live data refuses it.")
# Secrets are read as they are: `env` would take a leading $ for the name of another variable.
SECRET_KEY = environment.secret_key(os.environ.get("QOIMA_SECRET_KEY", "")) or home.secret_key()
# Not in SECRET_KEY_FALLBACKS: a key is changed because it has leaked, so it must sign nothing.
FORMER_SECRET_KEY = os.environ.get("QOIMA_FORMER_SECRET_KEY", "")

# The depository's own, as the sender of MT messages and the place where they must settle.
BIC = environment.own_bic(env.str("QOIMA_BIC", ""))
SITE_URL = env.str("QOIMA_URL", "http://127.0.0.1:8000").rstrip("/")
ALLOWED_HOSTS = [urlsplit(SITE_URL).hostname, "127.0.0.1", "localhost"]
CSRF_TRUSTED_ORIGINS = [SITE_URL]
# An https address means that a proxy in front ends TLS, and says so in X-Forwarded-Proto.
BEHIND_PROXY = SITE_URL.startswith("https://")
if BEHIND_PROXY:
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    SECURE_REDIRECT_EXEMPT = [r"^health/", r"^metrics$"]
    SECURE_HSTS_SECONDS = 365 * 24 * 3600
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True

INSTALLED_APPS = [
    "hosting",
    "web",
    "replay",
    "gateway",
    "operations",
    "corporate",
    "repo",
    "futures",
    "fails",
    "cash",
    "settlement",
    "billing",
    "depository",
    "ledger",
    "core",
    "django.contrib.admin.apps.SimpleAdminConfig",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.messages",
    "django.contrib.postgres",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "axes",
    "bootstrap",
    "crispy_bootstrap5",
    "crispy_forms",
    "django_filters",
    "django_htmx",
    "django_otp",
    "django_otp.plugins.otp_static",
    "django_otp.plugins.otp_totp",
    "django_tables2",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "fontawesome",
    "pgtrigger",
    "rest_framework",
]
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "web.common.middleware.per_request.guard_request",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "web.common.middleware.allowed_hosts.HostCheckMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "web.common.middleware.request_body.buffer_request_body",
    "django_otp.middleware.OTPMiddleware",
    "web.common.middleware.per_request.session_and_language",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "axes.middleware.AxesMiddleware",
    "web.common.middleware.lock_wait.LockWaitMiddleware",
    "web.common.middleware.per_request.group_mail",
]
ROOT_URLCONF = "config.urls"
_LOADERS = [
    "django.template.loaders.filesystem.Loader",
    "django.template.loaders.app_directories.Loader",
]
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [home.ASSETS / "templates"],
        "OPTIONS": {
            "loaders": _LOADERS if DEBUG else [("django.template.loaders.cached.Loader", _LOADERS)],
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ],
        },
    }
]

# With no DATABASE_URL, hosting.databases fills this in once the embedded server is up.
DATABASES = {"default": env.db("DATABASE_URL", "postgresql:///qoima-not-started")}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
REPLICA = env.db("DATABASE_REPLICA_URL") if env.str("DATABASE_REPLICA_URL", "") else {}
REDIS_URL = environment.redis_url(env.str("REDIS_URL", ""))
IN_MEMORY = {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"}
CACHES: dict[str, dict[str, object]] = {
    # For the API's rate limit while the broker is away.
    "default": {
        "BACKEND": "django.core.cache.backends.filebased.FileBasedCache",
        "LOCATION": HOME / "cache",
        "OPTIONS": {"MAX_ENTRIES": 5000},
    },
    "hints": {
        "BACKEND": "django.core.cache.backends.redis.RedisCache",
        "LOCATION": REDIS_URL.replace("redis+socket:", "unix:").replace("virtual_host=", "db="),
        "KEY_PREFIX": f"qoima-{home.mode()}",
        "OPTIONS": {"socket_timeout": 1, "socket_connect_timeout": 1},
    },
}
if not REDIS_URL.startswith("redis"):
    CACHES["hints"] = {**IN_MEMORY}
if SCRATCH:
    CACHES, REPLICA = {"default": {**IN_MEMORY}, "hints": {**IN_MEMORY}}, {}

TIME_ZONE = "Asia/Almaty"
LANGUAGE_CODE = "en"
LANGUAGES = [("en", "English"), ("ru", "Русский")]
LOCALE_PATHS = [home.ASSETS / "locale"]

STATIC_URL = "/static/"
STATICFILES_DIRS = [home.ASSETS / "static", ("fonts", fontpkg.path("Noto Sans").parent)]
WHITENOISE_USE_FINDERS = True
# A test client would otherwise scan every file as it starts.
WHITENOISE_AUTOREFRESH = DEBUG or SCRATCH
STORAGES = {
    "default": {"BACKEND": "gateway.storage.DatabaseStorage"},
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"},
}
MEDIA_ROOT = HOME / "files"
FILES_FOR_THE_BANK = env.bool("QOIMA_BANK_FILES", True)
SFTP_HOST_KEY = env.str("QOIMA_SFTP_HOST_KEY", "")
CRISPY_ALLOWED_TEMPLATE_PACKS = ["bootstrap5"]
CRISPY_TEMPLATE_PACK = "bootstrap5"

AUTH_USER_MODEL = "depository.User"
AUTHENTICATION_BACKENDS = [
    "axes.backends.AxesStandaloneBackend",
    "django.contrib.auth.backends.ModelBackend",
]
AUTH_PASSWORD_VALIDATORS = [
    {
        "NAME": "django.contrib.auth.password_validation.MinimumLengthValidator",
        "OPTIONS": {"min_length": 12},
    },
    {"NAME": "django.contrib.auth.password_validation.UserAttributeSimilarityValidator"},
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
    {"NAME": "django.contrib.auth.password_validation.NumericPasswordValidator"},
]
LOGIN_URL = LOGOUT_REDIRECT_URL = "login"
LOGIN_REDIRECT_URL = "start"
REQUIRE_SECOND_FACTOR = not DEMO
IDLE_TIMEOUT = timedelta(minutes=env.int("QOIMA_IDLE_MINUTES", 30))
# All who visit a demo share its few users.
PORTAL_PAGES_A_MINUTE = env.int("QOIMA_PORTAL_PAGES", 12_000 if DEMO else 1200)
# Cookies ignore the port, so a demo and a live site on one host need names of their own.
SESSION_COOKIE_NAME = f"qoima_{home.mode()}"
SESSION_ENGINE = "web.common.sessions"
SESSION_COOKIE_AGE = 12 * 3600
CSRF_FAILURE_VIEW = "web.common.views.errors.csrf_failure"
OTP_TOTP_ISSUER = "Qoima"
# Wrong codes lock the name, as wrong passwords do. A delay on top would refuse right ones.
OTP_TOTP_THROTTLE_FACTOR = OTP_STATIC_THROTTLE_FACTOR = 0
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=30)
# A right password must not wipe the count of wrong codes, so web.common.lockout resets it.
AXES_RESET_ON_SUCCESS = False
AXES_SENSITIVE_PARAMETERS = [
    "username",
    "ip_address",
    "code",
    "old_password",
    "new_password1",
    "new_password2",
]
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = False
AXES_LOCKOUT_TEMPLATE = "registration/locked.html"
AXES_ENABLE_ADMIN = AXES_VERBOSE = False
# By name alone: a whole broker signs in from one address, and one typist must not lock out all.
AXES_LOCKOUT_PARAMETERS = ["username"]
SILENCED_SYSTEM_CHECKS = ["axes.W006"]
METRICS_TOKEN = os.environ.get("QOIMA_METRICS_TOKEN", "")

DEFAULT_FROM_EMAIL = env.str("QOIMA_MAIL_FROM", "qoima@localhost")
EMAIL_TIMEOUT = 20
if env.str("EMAIL_URL", "") and LIVE:
    vars().update(env.email_url_config(environment.email_url(env.str("EMAIL_URL"))))
else:
    EMAIL_BACKEND = "django.core.mail.backends.filebased.EmailBackend"
    EMAIL_FILE_PATH = HOME / "mail"
BACKUPS = env.path("QOIMA_BACKUPS", str(HOME / "backups"))()
BACKUPS_KEPT = env.int("QOIMA_BACKUPS_KEPT", 14)
PG_BIN = env.str("QOIMA_PG_BIN", "")

CELERY_BROKER_URL = REDIS_URL
CELERY_TASK_DEFAULT_QUEUE = f"qoima-{home.mode()}"
CELERY_TASK_IGNORE_RESULT = True
CELERY_BEAT_SCHEDULER = "celery.beat:Scheduler"  # It has nothing worth keeping on disk.
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
# One process for each periodic job that can run long, and one more, so that ticks never wait.
CELERY_WORKER_CONCURRENCY = 10
CELERY_WORKER_PREFETCH_MULTIPLIER = 1
CELERY_WORKER_MAX_MEMORY_PER_CHILD = 500_000
CELERY_WORKER_HIJACK_ROOT_LOGGER = False

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["gateway.api.authentication.TokenAuthentication"],
    "DEFAULT_PERMISSION_CLASSES": ["rest_framework.permissions.IsAuthenticated"],
    "DEFAULT_THROTTLE_CLASSES": ["gateway.api.authentication.TokenThrottle"],
    "DEFAULT_THROTTLE_RATES": {"token": env.str("QOIMA_API_RATE", "6000/minute")},
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_PARSER_CLASSES": ["gateway.api.authentication.ExactJSONParser"],
    "DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema",
    "EXCEPTION_HANDLER": "gateway.api.errors.respond",
    "URL_FORMAT_OVERRIDE": None,
}
SPECTACULAR_SETTINGS = {
    "TITLE": "Qoima",
    "VERSION": "1",
    "DESCRIPTION": "Every request, action and report. Amounts are strings.",
    "SERVE_INCLUDE_SCHEMA": False,
    "SERVE_AUTHENTICATION": [],
    "COMPONENT_SPLIT_REQUEST": True,
    "SWAGGER_UI_DIST": "SIDECAR",
    "SWAGGER_UI_FAVICON_HREF": "SIDECAR",
    "SWAGGER_UI_SETTINGS": {"validatorUrl": None, "docExpansion": "none"},
}

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"json": {"()": "config.logs.Formatter"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
    "root": {"handlers": ["stderr"], "level": env.str("QOIMA_LOG_LEVEL", "WARNING")},
    "loggers": {"django": {"handlers": [], "level": "NOTSET"}},
}
