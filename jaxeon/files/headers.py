"""The names that people give to the columns of a table."""

import re

# Beside its own name, a column answers to these, compared in the form that `plain` gives.
_ALIASES = {
    "source": "src from origin s a u node1 nodea sourcenode srcnode fromnode sourceid ingress",
    "target": "dst dest destination to sink t d b z v node2 nodeb nodez targetnode dstnode "
    "destnode destinationnode tonode targetid egress",
    "length_km": "length km distance dist len distancekm distkm linklength linklengthkm "
    "lengthinkm distanceinkm fibrelength fiberlength fibrelengthkm fiberlengthkm",
    "node": "name id nodeid nodename label city site",
    "domain": "domainid domainname as area region",
    "longitude": "lon long lng longitudedeg",
    "latitude": "lat latitudedeg",
    "arrival": "arrivaltime arrive arrivedat time timestamp start starttime",
    "holding": "holdingtime hold holdtime duration lifetime servicetime",
    "gbps": "gbs gbits bitrate rate bandwidth demand bitrategbps rategbps bandwidthgbps "
    "demandgbps bitrategbs rategbs bandwidthgbs demandgbs",
    "slots": "numslots nslots numberofslots slotcount demandslots width fs fsu fsus",
    "weight": "traffic demand load volume share probability value erlang",
    "reach_km": "reach maxreach maxreachkm maxlength maxlengthkm km distance distancekm",
}


def plain(header: str) -> str:
    """A header without its case, spaces and punctuation: `Length (km)` gives `lengthkm`."""
    return re.sub(r"[\W_]", "", header.casefold())


def find_column(name: str, headers: list[str]) -> list[int]:
    """The places of the headers that may mean `name`. Its own name wins over any alias."""
    written = [plain(header) for header in headers]
    own = [place for place, header in enumerate(written) if header == plain(name)]
    aliases = _ALIASES.get(name, "").split()
    return own or [place for place, header in enumerate(written) if header in aliases]
