import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from mpienkpf.cli.main import main


@pytest.fixture
def plot(monkeypatch):
    """Runs the command, and gives the figure's panels by their titles."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k)))

    def draw(path, *flags):
        assert main(["plot", path, "--overwrite", *flags]) == 0
        texts = [text.get_text() for text in figures[-1].findobj(Text)]
        return {axes.get_title(): axes for axes in reversed(figures[-1].axes)}, "\n".join(texts)

    return draw
