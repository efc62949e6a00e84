"""What searches have learnt of the legs between relays, kept for later requests of that width.

Taking slots makes no leg shorter, so a lower bound holds until slots are given back, and then it
is lost only in their domains and in the layers that overlap them.
"""

from typing import NamedTuple

import numpy as np

from jaxeon.multidomain.overlay import BASE, Overlay
from jaxeon.multidomain.search import LENGTH, NEXT, PIECES, PROOF, REQUEST, OutOfRoom, Workspace
from jaxeon.support.kernels import kernel

_WIDTHS, _PIECES, _MOST_BYTES = 32, 12, 2**28


class Lessons(NamedTuple):
    """Each leg's pieces for the widths from 1 up, shortest first. A layer in none is cut."""

    pieces: np.ndarray  # [widths, legs]: how many; 0 while nothing is known
    length: np.ndarray  # [widths, legs, pieces]: the first is that in the empty network
    layers: np.ndarray  # [widths, legs, pieces, words]


def no_lessons(overlay: Overlay, words: int) -> Lessons:
    """Room for as many widths as memory allows."""
    legs = len(overlay.legs) - 2 * len(overlay.vertices) + 3  # less those of a request's ends
    shape = min(_WIDTHS, _MOST_BYTES // (8 * _PIECES * (words + 1) * max(legs, 1))), legs, _PIECES
    return Lessons(
        np.zeros(shape[:2], np.int64),
        np.zeros(shape, np.int64),
        np.zeros((*shape, words), np.uint64),
    )


@kernel()
def recall(lessons: Lessons, work: Workspace, links: int, width: int) -> None:
    """Open each leg of which something is known. What holds for a width holds for greater ones."""
    counters, _, _, pieces, piece_layers, heads, _, _ = work
    row = min(width, len(lessons.pieces)) - 1
    if row < 0:
        return
    for leg in range(lessons.pieces.shape[1]):
        if lessons.pieces[row, leg]:
            heads[links + leg, 0], heads[links + leg, 1] = counters[REQUEST], -1
        for known in range(lessons.pieces[row, leg]):
            piece = counters[PIECES]
            if piece == len(pieces):
                raise OutOfRoom
            counters[PIECES] += 1
            pieces[piece, LENGTH], pieces[piece, PROOF] = lessons.length[row, leg, known], -1
            pieces[piece, NEXT], heads[links + leg, 1] = heads[links + leg, 1], piece
            for word in range(piece_layers.shape[1]):
                piece_layers[piece, word] = lessons.layers[row, leg, known, word]


@kernel()
def note(lessons: Lessons, work: Workspace, empty: np.ndarray, links: int, width: int) -> None:
    """Keep the pieces that the latest request left. Any past the room join the last that fits."""
    counters, _, _, pieces, piece_layers, heads, _, _ = work
    if width > len(lessons.pieces):
        return
    for leg in range(lessons.pieces.shape[1]):
        if heads[links + leg, 0] != counters[REQUEST]:
            continue
        found, piece = [(0, 0)][:0], heads[links + leg, 1]
        while piece >= 0:
            found.append((pieces[piece, LENGTH], piece))
            piece = pieces[piece, NEXT]
        found.sort()
        lengths, layers, last = lessons.length[width - 1, leg], lessons.layers[width - 1, leg], 0
        lengths[0], layers[:] = empty[links + leg], 0
        for length, piece in found:
            if length > lengths[last] and last + 1 < len(lengths):
                last += 1
                lengths[last] = length
            for word in range(layers.shape[1]):
                layers[last, word] |= piece_layers[piece, word]
        lessons.pieces[width - 1, leg] = last + 1


@kernel()
def forget(lessons: Lessons, overlay: Overlay, bases: np.ndarray, first: int, slots: int) -> None:
    """Slots were given back in the domains whose first nodes are `bases`, in rising order."""
    for leg in range(lessons.pieces.shape[1]):
        base = overlay.vertices[overlay.legs[leg, 0], BASE]
        place = np.searchsorted(bases, base)
        if place == len(bases) or bases[place] != base:
            continue
        for row in range(len(lessons.pieces)):
            if not lessons.pieces[row, leg]:
                continue
            for layer in range(max(first - row, 0), first + slots):
                word, bit = layer >> 6, np.uint64(1) << np.uint64(layer & 63)
                for known in range(1, lessons.pieces[row, leg]):
                    lessons.layers[row, leg, known, word] &= ~bit
                lessons.layers[row, leg, 0, word] |= bit
