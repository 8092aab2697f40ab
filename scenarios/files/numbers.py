"""Numbers as people write them."""

import re

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_LOOK_ALIKES = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{NO-BREAK SPACE}": " "})


def parse_number(text: str, *, decimal_comma: bool = False) -> float | None:
    """Return the value of a decimal, a fraction such as 1/3, or NaN or Inf spelled out. Else return None."""
    text = text.translate(_LOOK_ALIKES).strip()
    match = _NUMBER.fullmatch(text.replace(",", ".") if decimal_comma else text)
    if match is None:
        return float(text) if _NOT_FINITE.fullmatch(text) else None
    numerator, denominator = (float(part.lower().replace("d", "e")) for part in (match[1], match[2] or "1"))
    return numerator / denominator if denominator else None
