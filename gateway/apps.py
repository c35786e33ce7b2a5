from django.apps import AppConfig


class GatewayConfig(AppConfig):
    name = "gateway"

    def ready(self) -> None:
        # The gateway lies above operations/consequences.py, which lists every other follower.
        from billing.payments import payment_proposed
        from depository.kinds.credits import credit_proposed
        from depository.payees import payee_proposed
        from gateway.bank.explaining import refuse_if_booked
        from gateway.bank.payments import refuse_if_ours
        from gateway.bank.receipts import refuse_if_paid

        credit_proposed.is_followed_by(refuse_if_booked)
        payee_proposed.is_followed_by(refuse_if_ours)
        payment_proposed.is_followed_by(refuse_if_paid)
