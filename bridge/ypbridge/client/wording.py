"""Text for people. What came from the wire can never act on their terminal."""


def printable(text: object, limit: int | None = None) -> str:
    """Control and format characters, such as escapes and bidi overrides, are spelt out."""
    shown = str(text)
    if limit and len(shown) > limit:
        shown = shown[: limit - 3] + "..."
    if shown.isprintable():
        return shown
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in shown)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
