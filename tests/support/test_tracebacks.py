"""What a notebook shows of an error."""

import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from popswitch_nb._support.tracebacks import shorten_in_notebooks

SLIP = "import popswitch_nb as ps\ndef mine():\n    return ps.Verhulst(200, 0.6)\nmine()"


@pytest.fixture
def shell(monkeypatch):
    shell = InteractiveShell(config=Config({"HistoryManager": {"enabled": False}}), user_ns={})
    monkeypatch.setattr("IPython.get_ipython", lambda: shell)
    return shell


def shown(shell, capsys, code):
    shorten_in_notebooks()
    assert not shell.run_cell(code).success
    return capsys.readouterr().out


def test_a_slip_shows_the_readers_lines_and_none_of_ours(shell, capsys):
    text = shown(shell, capsys, SLIP)
    assert "f0=0.6 leaves no metastable state" in text and "mine" in text
    assert ".py" not in text and len(text.splitlines()) < 20


def test_the_whole_traceback_is_shown_on_request_and_for_an_accident(shell, capsys):
    accident = "from popswitch_nb.course.documents import before_save\nbefore_save(None)"
    assert "documents.py" in shown(shell, capsys, accident)
    shell.run_line_magic("xmode", "Verbose")
    assert "birth_death.py" in shown(shell, capsys, SLIP)


def test_a_users_own_handler_stays(shell, capsys):
    shell.set_custom_exc((ValueError,), lambda *_, **__: print("my handler"))
    assert shown(shell, capsys, SLIP) == "my handler\n"
