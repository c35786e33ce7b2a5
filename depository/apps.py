from django.apps import AppConfig


class DepositoryConfig(AppConfig):
    name = "depository"

    def ready(self) -> None:
        from depository.requests.kinds import discover

        discover()
