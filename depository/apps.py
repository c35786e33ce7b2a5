"""Registers every app's kinds of request when Django starts."""

from importlib import import_module
from pkgutil import iter_modules

from django.apps import AppConfig, apps
from django.utils.module_loading import module_has_submodule


class DepositoryConfig(AppConfig):
    name = "depository"

    def ready(self) -> None:
        """Importing a module of any app's `kinds` package declares its kinds of request."""
        for app in apps.get_app_configs():
            if module_has_submodule(app.module, "kinds"):
                package = import_module(f"{app.name}.kinds")
                for module in iter_modules(package.__path__):
                    import_module(f"{package.__name__}.{module.name}")
