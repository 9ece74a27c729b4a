"""Counts in sentences."""


def counted(number: int, noun: str, plural_verb: str = "") -> str:
    """The number with its noun, and the verb if one is given, in agreement.

    >>> counted(1_000, "cart"), counted(1, "cart", "were"), counted(2, "cart", "have")
    ('1,000 carts', '1 cart was', '2 carts have')
    """
    verb = {"were": "was", "have": "has"}.get(plural_verb, plural_verb) if number == 1 else plural_verb
    return f"{number:,} {noun}{'' if number == 1 else 's'} {verb}".rstrip()
