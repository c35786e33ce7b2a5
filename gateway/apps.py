from django.apps import AppConfig


class GatewayConfig(AppConfig):
    name = "gateway"

    def ready(self) -> None:
        # The gateway lies above operations/consequences.py, which lists every other follower.
        from depository.kinds.credits import credit_proposed
        from gateway.bank.explaining import refuse_if_booked

        credit_proposed.is_followed_by(refuse_if_booked)
