import json

import pytest

from jaxeon.cli.main import main
from jaxeon.topology import load_topology


def test_it_prints_draws_and_writes_json_that_is_a_topology_file(tmp_path, capsys):
    written, picture = tmp_path / "europe.json", tmp_path / "map.png"
    main(["topology", "europe", "--json", str(written), "--plot", str(picture)])
    assert "mean degree 2.93, mean length 625.4 km" in capsys.readouterr().out
    summary = json.loads(written.read_text())
    assert (summary["nodes"], summary["links"], summary["total_km"]) == (28, 41, 25640.7)
    assert load_topology(written) == load_topology("europe")
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_route_factor_is_applied_and_names_are_not_markup(tmp_path, capsys):
    nodes = [{"id": "[red]x", "lon": 0, "lat": 0}, {"id": ":smile:", "lon": 90, "lat": 0}]
    links = [{"source": "[red]x", "target": ":smile:"}]
    (path := tmp_path / "n.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    main(["topology", str(path), "--route-factor", "2"])
    printed = capsys.readouterr().out
    assert "20,015.1 km" in printed
    assert ":smile: – [red]x" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nsfnett"], "did you mean nsfnet"),
        (["nsfnet", "--route-factor", "nan"], "--route-factor"),
        (["nsfnet", "--plot", "map.bmp"], "--plot"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, capsys, words, message):
    with pytest.raises(SystemExit, match="2"):
        main(["topology", *words, "--json", str(tmp_path / "out.json")])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
