"""Generate a retail share offering: each client gets an account and shares, then a dividend."""

from collections import Counter
from pathlib import Path

from benchmarks.generators import files

BROKERS, ALLOTMENT, PRICE = 30, 10, 100
DAY, ENDS_AT = "2026-06-01", "2026-06-05 18:00"


def write(folder: Path, clients: int) -> None:
    [share] = files.write_shares(folder, 1)
    broker_of = {client: f"P{client % BROKERS}" for client in range(clients)}
    applications = (
        (f"{DAY} 09:10", f"N{client}", broker, f"C{client}", f"N{client:011d}", f"Client {client}")
        for client, broker in broker_of.items()
    )
    approvals = ((f"{DAY} 10:10", f"N{client}", "approve", "", "") for client in broker_of)
    payments = (
        (f"{DAY} 10:30", f"M-{broker}", broker, "KZT", count * ALLOTMENT * PRICE)
        for broker, count in Counter(broker_of.values()).items()
    )
    allotments = (
        (f"{DAY} 12:10", f"T{client}", share, ALLOTMENT, PRICE, "H0", f"C{client}", "primary")
        for client in broker_of
    )
    dividend = ("2026-06-03 15:10", "D1", share, "2026-06-04", "2026-06-05", "7.5")
    files.write(folder, "participants", files.brokers(BROKERS))
    files.write(folder, "accounts", ((f"H{n}", f"P{n}", "house") for n in range(BROKERS)))
    files.write(folder, "holdings", [("H0", share, clients * ALLOTMENT)])
    files.write(folder, "bulk_accounts", applications)
    files.write(folder, "actions", [*approvals, ("2026-06-03 15:20", "D1", "approve", "", "")])
    files.write(folder, "cash_credits", payments)
    files.write(folder, "trades", allotments)
    files.write(folder, "distributions", [dividend])
