"""The reference of commands is current."""

from docs.generate_commands import PAGE, render


def test_the_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == render(), "run: python docs/generate_commands.py"
