import itertools
import json

import jax
import networkx as nx
import numpy as np
import pytest
from jax.random import key
from scipy.stats import chisquare

from jaxeon import spectrum
from jaxeon.errors import InputError
from jaxeon.slices import slice_model
from jaxeon.slices.embedding.reach import Configuration, default_reach_table


def test_slices_are_connected_and_of_the_papers_size(model):
    requests, pairs = model.requests(12, 1000, key(0)), list(itertools.combinations(range(17), 2))
    requests = jax.device_get(requests)
    graphs = [
        nx.MultiGraph([pairs[pair] for pair in row[rates > 0]])
        for row, rates in zip(requests.pair, requests.rate, strict=True)
    ]
    assert all(map(nx.is_connected, graphs))
    assert {len(graph) for graph in graphs} == set(range(2, 7))
    assert {graph.size() for graph in graphs} == set(range(3, 16))
    assert set(requests.rate.ravel()) == set(range(0, 1_200_000, 100_000))
    assert set(requests.pair[requests.rate > 0]) == set(range(len(pairs)))
    assert (np.diff(requests.rate) <= 0).all()
    for graph in graphs:  # links run in parallel only once every pair has one
        assert nx.Graph(graph).size() == min(graph.size(), len(graph) * (len(graph) - 1) // 2)
    assert chisquare(np.bincount([node for graph in graphs for node in graph])).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lifetime", "mean", "spread"), [("exponential:300", 300, 1), ("gamma:0.2:1600", 320, 5**0.5)]
)
def test_lifetimes_have_their_mean_and_spread(lifetime, mean, spread):
    leaves = slice_model(lifetime=lifetime).requests(100, 40_000, key(0)).leaves
    outlived = (np.asarray(leaves) - np.arange(40_000))[:30_000]  # a request in each time unit
    assert outlived.min() >= 1
    assert outlived.mean() == pytest.approx(mean, rel=0.05)
    assert outlived.std() == pytest.approx(mean * spread, rel=0.08)


def test_a_reach_includes_its_end_and_a_pair_may_have_few_paths():
    line = {"links": [["A", "B", 100.1], ["B", "C", 200.2], ["C", "D", 0.001]]}
    rows = [Configuration(100, 2, 300.3), Configuration(200, 3, 300.301), Configuration(400, 1, 1)]
    widths = np.asarray(slice_model(line, rows).routes.widths)
    assert widths.shape[1] == 1
    assert widths[1, 0].tolist() == [2, 3, spectrum.NONE, spectrum.NONE]  # A to C
    assert widths[2, 0].tolist() == [3, 3, spectrum.NONE, spectrum.NONE]  # A to D
    assert widths[5, 0].tolist() == [1, 1, 1, spectrum.NONE]  # C to D


def test_the_default_reach_table_follows_its_rule():
    table = default_reach_table()
    assert Configuration(400, 4, 1000, 62.5, "16QAM", 25) in table
    assert Configuration(100, 2, 2000, 26.75, "QPSK", 7) in table
    assert max(row.baud for row in table) <= 130
    assert {row.gbps for row in table} == set(range(100, 900, 100))


def test_a_model_survives_json(model):
    assert slice_model(**json.loads(json.dumps(model.to_dict()))) == model


def test_a_reach_table_is_read_from_a_spreadsheets_csv(tmp_path):
    path = tmp_path / "reach.csv"
    path.write_text("Modulation;Gbps;Slots;Reach_km\nQPSK;37,5;2;900\n;200;3;400\n", "utf-8-sig")
    expected = (Configuration(37.5, 2, 900, None, "QPSK"), Configuration(200, 3, 400))
    assert slice_model(reach_table=path).reach_table == expected


@pytest.mark.parametrize("row", ["0,1,100", "100,0,100", "100,1.5,100", "100,1,-5", "100,1,"])
def test_a_bad_row_of_a_reach_table_is_named(tmp_path, row):
    (tmp_path / "reach.csv").write_text(f"gbps,slots,reach_km\n100,2,500\n{row}\n")
    with pytest.raises(InputError, match=r"reach\.csv, line 3"):
        slice_model(reach_table=tmp_path / "reach.csv")
