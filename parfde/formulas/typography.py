"""Signs as word processors write them."""

_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"\u00f7": "/", "\u2264": "<=", "\u2265": ">="}
)


def tidy(text: str) -> str:
    """Replace pasted minus signs, crosses and spaces by their plain forms."""
    return text if text.isascii() else text.translate(_LOOK_ALIKES)
