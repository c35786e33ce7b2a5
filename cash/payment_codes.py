"""Form fields for the codes that payments in Kazakhstan need: KBe, purpose code (KNP) and BIN."""

import re

from core.fields import Field
from core.refusals import Invalid


class Kbe(Field[str]):
    def read(self, text: str) -> str:
        if not re.fullmatch("[12][0-9]", text):
            raise Invalid("A KBe is two digits: 1 or 2 for residence, then the sector.")
        return text


class PurposeCode(Field[str]):
    def read(self, text: str) -> str:
        if not re.fullmatch("[0-9]{3}", text):
            raise Invalid("A purpose code (KNP) is three digits.")
        return text


class Bin(Field[str]):
    def read(self, text: str) -> str:
        number = text.replace(" ", "")
        if not re.fullmatch("[0-9]{12}", number) or int(number[-1]) != _check_digit(number):
            raise Invalid(
                "“{text}” is not a valid {standard}: its form or its check digit is wrong.",
                text=text[:40],
                standard="BIN",
            )
        return number


def _check_digit(number: str) -> int:
    """The weights are 1 to 11. If they give 10, they are tried again from 3."""
    first, second = (
        sum(int(digit) * ((place + shift) % 11 + 1) for place, digit in enumerate(number[:11])) % 11
        for shift in (0, 2)
    )
    return first if first < 10 else second
