"""Columns that hold an accelerometer's x, y and z, from which body position is found."""

import numpy as np

from eupnea.devices import Pieces
from eupnea.devices.position import POSITION_CHANNEL, PositionTracker
from eupnea.signals import Block

AXES = ("x", "y", "z")


def with_position(pieces: Pieces, tracker: PositionTracker) -> Pieces:
    """`pieces`, with the position of each whole second in place of the three axes."""
    axes = [np.concatenate([[], *(p.samples for p in pieces if p.channel == a)]) for a in AXES]
    codes = tracker.push(np.column_stack(axes))
    others = [piece for piece in pieces if piece.channel not in AXES]
    return [*others, Block(POSITION_CHANNEL.name, codes)] if len(codes) else others
