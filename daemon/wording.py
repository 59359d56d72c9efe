"""Small turns of phrase that commands, reports and the page share."""


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def printable(text: str) -> str:
    """Names come from strangers' files and devices, so control characters are not passed on."""
    return "".join(sign if sign.isprintable() else "?" for sign in text)
