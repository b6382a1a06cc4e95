"""An equation says what it can do."""

import re

from support import ROOT


def test_no_other_file_asks_for_an_equations_name():
    sources = [path for path in ROOT.glob("kbecli/**/*.py") if path.name != "settings.py"]
    asks = re.compile(r"\.equation (==|!=|is|in|not in) ")
    assert len(sources) > 100
    assert not [path.name for path in sources if asks.search(path.read_text(encoding="utf-8"))]
