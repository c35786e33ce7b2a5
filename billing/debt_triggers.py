"""Triggers that derive rows of the debt table from another table, so that no writer
can forget to.
"""

from dataclasses import dataclass

import pgtrigger

from core.guards import after_insert, after_update

DEBT_COLUMNS = "source, kind, debtor, creditor, reference, currency, amount_minor, due_date"


@dataclass(frozen=True)
class DebtSource:
    table: str
    # SQL: whether a row owes anything.
    owing: str
    # SQL for the `DEBT_COLUMNS` of the rows in `owing`.
    select: str

    def debts(self, rows: str = "") -> str:
        return f"""
            WITH owing AS (SELECT * FROM {rows or self.table} WHERE {self.owing})
            SELECT * FROM ({self.select}) AS debts ({DEBT_COLUMNS})
        """

    def triggers(self) -> list[pgtrigger.Trigger]:
        enter = self.enter("added")
        return [
            after_insert("owe_new", f"{enter} RETURN NULL;"),
            after_update("owe_changed", f"{self.strike('removed')} {enter} RETURN NULL;"),
        ]

    def enter(self, rows: str) -> str:
        return self._if_any(rows, f"INSERT INTO billing_debt ({DEBT_COLUMNS}) {self.debts(rows)}")

    def strike(self, rows: str) -> str:
        sources = f"SELECT source FROM ({self.debts(rows)}) AS gone"
        return self._if_any(rows, f"DELETE FROM billing_debt WHERE source IN ({sources})")

    def _if_any(self, rows: str, statement: str) -> str:
        """EXECUTE plans afresh: a plan kept from when a table was small would scan all of it."""
        return f"""
            IF EXISTS (SELECT FROM {rows} WHERE {self.owing}) THEN
                EXECUTE $debts$ {statement} $debts$;
            END IF;
        """
