"""Paths and XPath expressions with a prefix on every name, as XML needs (RFC 7950 §9.13.2).

The prefixes are module names, as in the JSON form, so they can never clash.
"""

import re

_NAME = r"[A-Za-z_][\w.-]*"
_TOKEN = re.compile(
    rf"""(?P<literal>'[^']*'|"[^"]*"|\d[\d.]*|\.[\d.]*|\${_NAME})
    |(?:(?P<prefix>{_NAME}):)?(?P<name>{_NAME}|\*)(?P<call>\s*(?=\(|::))?
    |\S""",
    re.VERBOSE | re.ASCII,
)
_PREFIX = re.compile(rf"(?<![\w.-])({_NAME}):(?!:)", re.ASCII)


def prefixes(text: str) -> list[str]:
    """All that may be a prefix. Quoted text counts too, since it may name an identity."""
    return list(dict.fromkeys(_PREFIX.findall(text)))


def qualify(expression: str) -> str:
    """Gives each bare name the prefix of the step before it, or of its predicate's step."""
    module = ""
    enclosing: list[str] = []
    after_operand = False

    def rewrite(token: re.Match[str]) -> str:
        nonlocal module, after_operand
        text = token[0]
        # XPath 1.0 §3.7: after an operand, a name or a star is an operator.
        is_step = bool(token["name"]) and not after_operand and token["call"] is None
        after_operand = is_step or bool(token["literal"]) or text in ("]", ")")
        if is_step:
            module = token["prefix"] or module
            return f"{module}:{text}" if module and not token["prefix"] and text != "*" else text
        if text == "[":
            enclosing.append(module)
        elif text == "]" and enclosing:
            module = enclosing.pop()
        elif enclosing and not after_operand and text not in ("/", ":", "@") and not token["call"]:
            module = enclosing[-1]
        return text

    return _TOKEN.sub(rewrite, expression)
