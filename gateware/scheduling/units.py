"""Which lanes are held, and which of them are at work."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fanbeam.core import Core
from fanbeam.gateware.parts.pipeline import Pipeline

EVENT = wiring.Signature({"happens": Out(1), "ends_tile": Out(1)})
"""A pulse for the unit whose turn it is, and whether that is its tile's last."""


def units_of_groups(core: Core) -> list[slice]:
    share = core.views_per_weight
    return [slice(lanes.start // share, lanes.stop // share) for lanes in core.groups]


class Units(wiring.Component):
    """Tracks each unit as it is claimed, joins the raster, leaves it, and is released.

    Units take each of those four steps in the same order, so an event need not name its unit.
    `active` and `finishing` follow an event by one clock, and the other outputs by three.

    Members
    -------
    claim : In(EVENT)
        The next unit is being loaded with its views.
    join, leave : In(EVENT)
        The next unit begins its sweep, or ends it.
    release : In(EVENT)
        The next unit's pipeline has drained, so it may be loaded again.
    active : Out(units)
        A unit's bit is high from its join until it leaves.
    finishing : Out(groups)
        A group's bit is high while it works for a tile that has had its last join.
    free, vacant : Out(1)
        `free` says that the next unit can be claimed, and `vacant` that all can.
    may_join : Out(1)
        This says that the next unit to join is not in a finishing group.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                **{name: In(EVENT) for name in ("claim", "join", "leave", "release")},
                "active": Out(core.units),
                "finishing": Out(len(core.groups)),
                "free": Out(1),
                "vacant": Out(1),
                "may_join": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipe, groups = Pipeline(m), units_of_groups(self._core)
        claiming, joining, leaving, releasing = (
            self._round_robin(m, getattr(self, name), name)
            for name in ("claim", "join", "leave", "release")
        )
        held = Signal(self._core.units)
        for marks, sets, setting, clears, clearing in (
            (held, self.claim, claiming, self.release, releasing),
            (self.active, self.join, joining, self.leave, leaving),
        ):
            kept = marks & ~Mux(clears.happens, clearing, 0)
            m.d.sync += marks.eq(kept | Mux(sets.happens, setting, 0))

        def by_group(marks: Value, name: str) -> Signal:
            return pipe.register(Cat(marks[units].any() for units in groups), name)

        working, next_group = by_group(self.active, "working"), by_group(joining, "next_group")
        m.d.sync += [
            self.free.eq(~by_group(held & claiming, "in_the_way").any()),
            self.vacant.eq(~by_group(held, "occupied").any()),
            self.may_join.eq(~(next_group & self.finishing).any()),
        ]
        if self._core.overlap_tiles:
            last_join = self.join.happens & self.join.ends_tile
            # `working` shows that join only two clocks later.
            handing_over = pipe.register(last_join, "handing_over")
            with m.If(last_join):
                m.d.sync += self.finishing.eq(working | next_group)
            with m.Elif(~handing_over):
                m.d.sync += self.finishing.eq(self.finishing & working)
        return m

    def _round_robin(self, m: Module, event: wiring.PureInterface, name: str) -> Signal:
        """One bit for each unit, of which that of the next to have this event is set."""
        turn = Signal(self._core.units, name=f"{name}_round_robin", init=1)
        with m.If(event.happens):
            m.d.sync += turn.eq(turn.rotate_left(1))
            if self._core.overlap_tiles:
                groups = units_of_groups(self._core)
                with m.If(event.ends_tile):
                    m.d.sync += turn.eq(0)
                    for before, after in zip(groups, [*groups[1:], groups[0]], strict=True):
                        m.d.sync += turn[after.start].eq(turn[before].any())
        return turn
