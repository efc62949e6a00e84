import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxeon.errors import InputError
from jaxeon.plots.map import plot_map
from jaxeon.topology import Topology

LINKS = [["$\\oops$", "x", 1], ["x", "y", 1], ["y", "z", 1]]


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Draws a map, and returns its axes."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (figures.append(f), save(f, *a, **k)))

    def drawn(data, *values):
        plot_map(Topology.from_dict(data), tmp_path / "map.svg", *values)
        return figures[-1].axes[0]

    return drawn


def test_without_coordinates_it_is_laid_out_and_coloured_by_betweenness(draw):
    axes = draw({"links": LINKS})
    (links,), (nodes,) = axes.collections, axes.lines
    assert sorted(links.get_array()) == pytest.approx([3 / 6, 3 / 6, 4 / 6])
    assert len(np.unique(nodes.get_xydata().round(2), axis=0)) == 4
    assert [text.get_text() for text in axes.texts] == ["$\\oops$", "x", "y", "z"]


def test_each_value_is_on_its_link_even_across_the_date_line(draw):
    places = {"$\\oops$": [170, 0], "x": [179, 0], "y": [-179, 0], "z": [-170, 0]}
    links = draw({"links": LINKS, "coordinates": places}, [0.9, 0.1, 0.5]).collections[0]
    drawn = zip(links.get_array(), links.get_segments(), strict=True)
    spans = {value: segment[:, 0].tolist() for value, segment in drawn}
    assert spans == {0.9: [170, 179], 0.1: [179, 181], 0.5: [181, 190]}


def test_the_wrong_number_of_values_is_refused(draw):
    with pytest.raises(InputError, match="each of the 3 links"):
        draw({"links": LINKS}, [1, 2])
