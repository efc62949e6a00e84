"""The benchmark scenarios, as the settings that a scenario file would hold."""

import math
from typing import Any

_A = ((625, 50), (1250, 37.5), (2500, 25), (math.inf, 12.5))
_B = (*_A[:3], (5000, 12.5))
_C = ((250, 150), (500, 125), (1000, 100), (2000, 75), (4000, 50), (8000, 25))
_NAMES = ("64QAM", "32QAM", "16QAM", "8QAM", "QPSK", "BPSK")  # C has two polarizations

_DEEPRMSA = {
    "spectrum": "directed",
    "cores": 1,
    "slots": 100,
    "guard": 1,
    "demand": "25..100",
    "formats": _A,
    "format_names": _NAMES[2:],
    "k": 5,
    "path_order": "km",
    "holding": "truncated",
}
_MFDRL = _DEEPRMSA | {"spectrum": "shared", "slots": 320, "formats": _B, "holding": "exponential"}
_MASK = _MFDRL | {"guard": 0, "demand": "1..8", "formats": (), "format_names": ()}
_CALA = _MFDRL | {
    "spectrum": "directed",
    "cores": 4,
    "demand": "25,50,75,100,125,150",
    "formats": _C,
    "format_names": _NAMES,
    "k": 3,
}
_FIELD = _MASK | {"slots": 80, "demand": "25..50", "formats": _A, "format_names": _NAMES[2:]}
_PTRNET40 = _MASK | {"slots": 40, "demand": "1"}
_PTRNET80 = _MASK | {"slots": 80, "demand": "1:0.7,2:0.15,3:0.1,4:0.05"}
_GN = _MASK | {"guard": 1, "demand": "100,200,400", "physical": {"loading": "full"}}
_C_AND_L = _GN | {"slots": 760, "physical": {"raman": True, "bands": ((186.0, 360), (191.0, 360))}}
_SEVEN_CORES = _GN | {"cores": 7, "physical": {"crosstalk_db_per_km": -60}}
_SLOT_RATES = {100 * int(2 * math.log2(1 + 405 / spans)): 100 * spans for spans in range(1, 406)}
_REUSE = _MASK | {
    "slots": 100,
    "demand": "100",
    "formats": tuple((reach, rate) for rate, reach in _SLOT_RATES.items()),
    "path_order": "hops",
    "grooming": True,
}


def _on(family: dict[str, Any], topology: str, training: int, *loads: int) -> dict[str, Any]:
    return family | {"topology": topology, "loads": loads, "training_load": training}


SCENARIOS = {
    "deeprmsa-nsfnet": _on(_DEEPRMSA, "nsfnet", 250, 190, 210, 230, 250, 270),
    "deeprmsa-cost239": _on(_DEEPRMSA, "cost239", 600, 500, 550, 600, 650),
    "deeprmsa-usnet": _on(_DEEPRMSA, "usnet-gcnrnn", 450, 400, 450, 500),
    "maskrsa-nsfnet": _on(_FIELD, "nsfnet", 140, *range(80, 161, 20)),
    "maskrsa-jpn48": _on(_FIELD, "jpn48", 160, *range(120, 161, 10)),
    "ptrnet40-nsfnet": _on(_PTRNET40, "nsfnet", 240, *range(180, 241, 20)),
    "ptrnet40-cost239": _on(_PTRNET40, "cost239-ptrnet", 420, *range(340, 421, 20)),
    "ptrnet40-usnet": _on(_PTRNET40, "usnet", 270, *range(210, 271, 20)),
    "ptrnet80-nsfnet": _on(_PTRNET80, "nsfnet", 240, *range(200, 241, 10)),
    "ptrnet80-cost239": _on(_PTRNET80, "cost239-ptrnet", 460, 420, 440, 460),
    "ptrnet80-usnet": _on(_PTRNET80, "usnet", 320, *range(260, 321, 20)),
    "mfdrl-nsfnet": _on(_MFDRL, "nsfnet", 250, 200, 250, 300, 350, 400),
    "mfdrl-cost239": _on(_MFDRL, "cost239", 600, 500, 550, 600, 650, 700),
    "mask-jpn25": _on(_MASK, "jpn25", 120, 110, 120, 140, 160, 180, 200),
    "mask-jpn48": _on(_MASK, "jpn48", 120, 110, 120, 140, 160, 180, 200),
    "cala-europe": _on(_CALA, "europe", 28 * 140, *(28 * n for n in range(120, 221, 20))),
    "cala-german": _on(_CALA, "german", 17 * 300, *(17 * n for n in range(250, 351, 25))),
    "gn-nsfnet": _on(_GN, "nsfnet", 300, 220, 260, 300, 340, 380),
    "gn-nsfnet-cl": _on(_C_AND_L, "nsfnet", 700, 500, 600, 700, 800, 900),
    "gn-nsfnet-7core": _on(_SEVEN_CORES, "nsfnet", 2100, 1500, 1800, 2100, 2400, 2700),
    "reuse-nsfnet": _on(_REUSE, "nsfnet-spans", 5500, 4500, 5000, 5500, 6000, 6500),
}
DEFAULT_SCENARIO = "deeprmsa-nsfnet"
