"""The typed keywords are written out for editors, and must name exactly the terms that exist."""

from sellthrough.sale.terms.keywords import TermKeywords, UpdateKeywords
from sellthrough.sale.terms.reading import TERM_NAMES, TERMS


def test_the_keywords_of_open_are_the_terms():
    assert set(TermKeywords.__annotations__) == set(TERMS)


def test_the_keywords_of_update_are_all_that_a_command_can_carry():
    assert set(UpdateKeywords.__annotations__) == set(TERM_NAMES)
