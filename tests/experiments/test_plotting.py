from xml.etree import ElementTree

import matplotlib
import pytest

from rlamech.core.errors import InputError
from rlamech.experiments.plotting import new_figure, save_figure


def labelled(text):
    figure, axes = new_figure()
    axes.loglog([1, 1000], [1, 10], label=text)
    axes.set_title(text)
    axes.legend()
    return figure


def test_text_is_drawn_as_given_whatever_the_users_settings(tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        before = matplotlib.rcParams.copy()
        save_figure(labelled("$\\nonsense$ <b> 拍卖\x1b"), tmp_path / "a.svg")
        assert matplotlib.rcParams.copy() == before
    texts = [text.strip() for text in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()]
    assert texts.count("$\\nonsense$ <b> 拍卖\\x1b") == 2
    assert "1,000" in texts


@pytest.mark.parametrize(
    ("kind", "start"), [("pdf", b"%PDF"), ("png", b"\x89PNG"), ("svg", b"<?x")]
)
def test_the_same_plot_gives_the_same_file(tmp_path, kind, start):
    files = [tmp_path / f"{name}.{kind}" for name in "ab"]
    for file in files:
        save_figure(labelled("a"), file)
    assert files[0].read_bytes().startswith(start)
    assert files[0].read_bytes() == files[1].read_bytes()


def test_an_unknown_format_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="cannot be saved as 'doc'"):
        save_figure(labelled("a"), tmp_path / "a.doc")
    assert not list(tmp_path.iterdir())
