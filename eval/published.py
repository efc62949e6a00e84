"""The field's figures for its eleven benchmark settings.

DeepRMSA's are from Chen et al. (JLT 2019). The others were read off plots in the XLRON repository
(MIT licence), to within 2 to 6 % of a blocking. Their runs have k = 50, and take 13,000 requests
from an empty network.
"""

from typing import NamedTuple


class Carried(NamedTuple):
    """Erlang at 0.1 % blocking."""

    heuristic: int  # the best that they tried
    transformer: int  # the Graph Transformer
    repacking: int  # their estimates
    cut_set: int | None


CARRIED = {
    "deeprmsa-nsfnet": Carried(194, 194, 252, 227),
    "deeprmsa-cost239": Carried(504, 505, 615, 629),
    "deeprmsa-usnet": Carried(388, 403, 474, 497),
    "maskrsa-nsfnet": Carried(118, 119, 144, 145),
    "maskrsa-jpn48": Carried(199, 198, 230, 230),
    "ptrnet40-nsfnet": Carried(225, 228, 231, 255),
    "ptrnet40-cost239": Carried(462, 475, 464, None),
    "ptrnet40-usnet": Carried(250, 260, 265, 280),
    "ptrnet80-nsfnet": Carried(250, 261, 305, 326),
    "ptrnet80-cost239": Carried(509, 543, 621, None),
    "ptrnet80-usnet": Carried(266, 299, 350, 371),
}

BLOCKING = {
    "deeprmsa-nsfnet": {
        "DeepRMSA": {250: 0.040},
        "Graph Transformer": {190: 0.000738, 210: 0.00317, 230: 0.0093, 250: 0.0203, 270: 0.035},
    },
    "deeprmsa-cost239": {
        "DeepRMSA": {600: 0.0575},
        "Graph Transformer": {500: 0.000785, 550: 0.00585, 600: 0.0184, 650: 0.0368},
    },
    "deeprmsa-usnet": {"Graph Transformer": {400: 0.000859, 450: 0.00668, 500: 0.0213}},
}
"""By load."""
