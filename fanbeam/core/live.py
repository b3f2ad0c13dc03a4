"""What a live accelerator adds: the detector's stream, and the registers of a live run."""

import enum

from fanbeam.core import registers
from fanbeam.core.registers import Register, Setting
from fanbeam.core.spec import Core

USER_BITS = 16
"""Of TUSER, which is read with a view's first sample: the turn's mark, below the view's number."""
FEWEST_RING_TURNS, MOST_RING_TURNS = 3, 127
"""An image lies in two turns of the ring, and the detector must be free to begin another."""


class Events(enum.IntFlag):
    IMAGE = 1
    SHORT_VIEW = 2
    LONG_VIEW = 4
    MISSING_VIEW = 8
    OVERRUN = 16
    RING_FULL = 32


class ImageFlags(enum.IntFlag):
    VIEW_OVERFLOW = 1
    SUM_OVERFLOW = 2
    UNCONFIRMED = 4
    ODD = 8


registers.BIT_MEANINGS.update(
    {
        Events: {
            "IMAGE": "an image is whole in memory, and the registers describe it",
            "SHORT_VIEW": "a view ended early",
            "LONG_VIEW": "a view ran on",
            "MISSING_VIEW": "a mark came early or not at all, or the views' numbers jumped",
            "OVERRUN": "samples were dropped, because the filter or the memory fell behind",
            "RING_FULL": "samples were dropped, because an image still needed the oldest turn",
        },
        ImageFlags: {
            "VIEW_OVERFLOW": "a sample or a filtered value saturated in one of its views",
            "SUM_OVERFLOW": "a pixel overflowed",
            "UNCONFIRMED": "a fault came before the next mark, so its views may be out of place",
            "ODD": "it lies at IMAGE_ODD; this is no fault",
        },
    }
)

IMAGE_ODD = Register("IMAGE_ODD", 0xA0, "rw", "Address of every second live image")
TURN_VIEWS = Register("TURN_VIEWS", 0xA4, "rw", "Views from one mark to the next")
RING_TURNS = Register("RING_TURNS", 0xA8, "rw", "Turns in the ring, which begins at FILTERED")
EVENTS = Register("EVENTS", 0xAC, "r", "What has happened; irq is high while any is set", Events)
ACKNOWLEDGE = Register("ACKNOWLEDGE", 0xB0, "w", "Clears these bits of EVENTS; IMAGE takes it")
RELEASE = Register("RELEASE", 0xB4, "w", "A 1 gives back the buffer that was taken first")
LAST_VIEW = Register("LAST_VIEW", 0xB8, "r", "The image's newest view, from 0 at the first mark")
LAST_PLACE = Register("LAST_PLACE", 0xBC, "r", "That view's place in its turn, from 0 at the mark")
IMAGE_FLAGS = Register("IMAGE_FLAGS", 0xC0, "r", "The image's faults, and its buffer", ImageFlags)
VIEWS_SEEN = Register("VIEWS_SEEN", 0xC4, "r", "Views that have ended since the first mark")

PULSED = {ACKNOWLEDGE: len(Events), RELEASE: 1}


def settings(core: Core, alignment: int) -> list[Setting]:
    return [
        Setting(IMAGE_ODD, 0, 2**32 - 1, alignment),
        Setting(TURN_VIEWS, 1, core.max_views),
        Setting(RING_TURNS, FEWEST_RING_TURNS, MOST_RING_TURNS),
    ]


def shown(core: Core) -> dict[Register, int]:
    return {
        EVENTS: len(Events), LAST_VIEW: 32, LAST_PLACE: core.max_views.bit_length(),
        IMAGE_FLAGS: len(ImageFlags), VIEWS_SEEN: 32,
    }  # fmt: skip
