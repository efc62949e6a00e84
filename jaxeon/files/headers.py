"""The names that people give to the columns of a table."""

import re
import unicodedata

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
    "end": "endtime departure departuretime depart departedat release releasetime teardown "
    "teardowntime finish finishtime stop stoptime endedat expiry expirytime leave leavetime",
    "gap": "interarrival interarrivaltime interarrivals iat",
    "date": "day arrivaldate startdate",
    "end_date": "endday departuredate releasedate",
    "event": "eventtype eventkind action operation op isarrival isdeparture",
    "request": "requestid reqid req connection connectionid connid service serviceid demandid "
    "flow flowid call callid lightpath lightpathid session sessionid circuit circuitid",
    "gbps_per_slot": "slotrate slotcapacity capacityperslot rateperslot bitrateperslot gbpsslot "
    "gbsperslot gbsslot",
    "efficiency": "spectralefficiency se bitspersymbol bitpersymbol bitssymbol modulationlevel "
    "bitsperhz bshz bpshz bitshz bitsshz",
    "time": "start starttime timestamp cuttime failuretime failtime outagetime when",
    "duration": "repairtime timetorepair ttr downtime outageduration",
    "group": "groupid groupname riskgroup riskgroupid risk riskid srlg srlgid srlgname srg srgid "
    "sharedrisklinkgroup duct conduit",
    "snr_db": "snr gsnr minsnr mingsnr minimumsnr requiredsnr snrthreshold gsnrthreshold",
}
# These count only where no header has one of the names above.
_LAST_RESORTS = {
    "source": "start startnode originnode originid fromid srcid sitea aend enda endpoint1 "
    "endpointa city1 citya n1 i sourcenodeid srcnodeid ingressnode sourcename sourcecity",
    "target": "end endnode destinationid toid dstid siteb sitez bend zend endb endz endpoint2 "
    "endpointb city2 cityb n2 j destinationnodeid targetnodeid dstnodeid destid egressnode "
    "destinationname targetname destinationcity",
    "arrival": "t ta tarr tarrival tstart arr arrtime arrivals arrived arrivalinstant ts epoch "
    "arrivaltimestamp starttimestamp requesttime setup setuptime begin begintime datetime "
    "startdatetime arrivaldatetime eventtime simtime created createdat startedat unixtime",
    "holding": "h th ht thold tholding holdingtimes holdingperiod holdingduration dur life ttl "
    "serviceduration connectionduration callduration sessionduration requestduration",
    "end": "td tend tdep tdeparture dep deptime until endtimestamp departuretimestamp "
    "enddatetime departuredatetime",
    "request": "id uid uuid",
    "gbps": "datarate linerate bitrates capacity speed throughput traffic bw br "
    "requestedbandwidth requiredbandwidth requestedbitrate requestedrate requestedcapacity",
    "slots": "requestedslots requiredslots slotsrequired slotsneeded frequencyslots numfs nfs",
    "reach_km": "maximumlength maximumreach maxdistance maximumdistance opticalreach "
    "transmissionreach transparentreach range length",
    "weight": f"gbps {_ALIASES['gbps']} mbps mbs mbits tbps ratembps bandwidthmbps demandmbps "
    "trafficgbps trafficgbs trafficgbits trafficmbps trafficmbs traffictbps datarate datarategbps "
    "demandvalue offeredtraffic offeredload erlangs loaderlang trafficerlang pathbandwidth",
}


def plain(header: str) -> str:
    """A header without its case, spaces and punctuation: `Length (km)` gives `lengthkm`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", header).casefold())


def find_column(name: str, headers: list[str]) -> list[int]:
    """The places of the headers that may mean `name`. Its own name wins over any alias."""
    written = [plain(header) for header in headers]
    for names in (plain(name), _ALIASES.get(name, ""), _LAST_RESORTS.get(name, "")):
        known = names.split()
        if found := [place for place, header in enumerate(written) if header in known]:
            return found
    return []


def unit_column_for(header: str) -> str | None:
    """Whose units a column holds: `length` for `Length unit`, and "" for `Unit`. Else None."""
    found = re.fullmatch(r"(.*?)(?:units?|uom)(?:ofmeasure(?:ment)?|(?:of)?(.*))", plain(header))
    return found and found[1] + (found[2] or "")


def is_last_resort(name: str, header: str) -> bool:
    """Whether a header that was found for `name` is none of its usual names."""
    return plain(header) not in (plain(name), *_ALIASES.get(name, "").split())
