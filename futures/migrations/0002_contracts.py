from decimal import Decimal

from django.apps.registry import Apps
from django.db import migrations


def add_contracts(apps: Apps, schema_editor: object) -> None:
    contracts = apps.get_model("futures", "Contract").objects
    for code, underlying, tick, tick_value, monthly in (
        ("US", "USD/KZT", "0.01", "10", False),
        ("RU", "RUB/KZT", "0.0001", "0.1", True),
    ):
        contracts.create(
            code=code,
            underlying=underlying,
            lot=1000,
            tick=Decimal(tick),
            tick_value=Decimal(tick_value),
            has_monthly_series=monthly,
        )


class Migration(migrations.Migration):
    dependencies = [("futures", "0001_initial")]
    operations = [migrations.RunPython(add_contracts)]
