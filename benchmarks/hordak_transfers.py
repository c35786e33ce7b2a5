"""The baseline: transfers a second in django-hordak, a double-entry library.

Its arguments are the folder that the library is installed in, and the number of transfers.
"""

import random
import sys
import time

ACCOUNTS = 50


def main() -> None:
    packages, count = sys.argv[1], int(sys.argv[2])
    sys.path.insert(0, packages)
    import django
    import environ
    from django.conf import settings
    from django.core.management import call_command
    from django.db import connection, transaction

    database = environ.Env().db()
    database.setdefault("OPTIONS", {})["options"] = "-c search_path=hordak"
    settings.configure(
        INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth", "mptt", "hordak"],
        DATABASES={"default": database},
        DEFAULT_CURRENCY="KZT",
    )
    django.setup()
    from djmoney.money import Money
    from hordak.models import Account

    connection.cursor().execute("CREATE SCHEMA hordak")
    call_command("migrate", verbosity=0)
    accounts = [
        Account.objects.create(name=str(number), type="LI", currencies=["KZT"])
        for number in range(ACCOUNTS)
    ]
    chance, started = random.Random(1), time.perf_counter()
    for _ in range(count):
        payer, payee = chance.sample(accounts, 2)
        with transaction.atomic():
            payer.transfer_to(payee, Money(chance.randint(1, 10**6), "KZT"))
    print(count / (time.perf_counter() - started))


if __name__ == "__main__":
    main()
