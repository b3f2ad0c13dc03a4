"""The PLLs of the ECP5 and the iCE40. Frequencies are in MHz."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

from amaranth import Instance, IOPort, Module, Signal


@dataclass(frozen=True)
class Pll:
    """The output is reference / divider × multiplier / output_divider."""

    reference: Fraction
    divider: int
    multiplier: int
    output_divider: int

    COMPARISON: ClassVar[tuple[int, int]]
    OSCILLATOR: ClassVar[tuple[int, int]]
    OUTPUT: ClassVar[tuple[int, int]]
    DIVIDERS: ClassVar[range]
    OUTPUT_DIVIDERS: ClassVar[tuple[int, ...]]

    @property
    def comparison(self) -> Fraction:
        return self.reference / self.divider

    @property
    def mhz(self) -> Fraction:
        return self.comparison * self.multiplier / self.output_divider

    @property
    def margin_ps(self) -> int:
        """What every path must leave of the period, since jitter makes some periods shorter."""
        raise NotImplementedError

    @property
    def constraint_mhz(self) -> Fraction:
        """The rate of such a shorter period, which the logic must reach."""
        return Fraction(10**6, math.floor(10**6 / self.mhz) - self.margin_ps)

    @classmethod
    def settings(cls, reference: Fraction) -> Iterator["Pll"]:
        """Every setting within the data sheet's limits."""
        for divider in cls.DIVIDERS:
            if not cls.COMPARISON[0] <= reference / divider <= cls.COMPARISON[1]:
                continue
            for multiplier in range(1, 129):
                if cls.OSCILLATOR[0] <= reference / divider * multiplier <= cls.OSCILLATOR[1]:
                    plls = (cls(reference, divider, multiplier, n) for n in cls.OUTPUT_DIVIDERS)
                    yield from (pll for pll in plls if cls.OUTPUT[0] <= pll.mhz <= cls.OUTPUT[1])

    def instantiate(
        self, m: Module, source: Signal | IOPort, clock: Signal, locked: Signal
    ) -> None:
        raise NotImplementedError


class Ecp5Pll(Pll):
    COMPARISON = (10, 400)
    OSCILLATOR = (400, 800)
    OUTPUT = (10, 400)
    DIVIDERS = range(1, 129)
    OUTPUT_DIVIDERS = tuple(range(1, 129))

    @property
    def margin_ps(self) -> int:
        return 100  # The period's jitter from peak to peak, in FPGA-DS-02012.

    def instantiate(
        self, m: Module, source: Signal | IOPort, clock: Signal, locked: Signal
    ) -> None:
        # The first output serves only as feedback, which leaves the second free to take any
        # divider: the steps are then about 1 MHz where they would be 12.5.
        feedback = Signal()
        m.submodules.pll = Instance(
            "EHXPLLL",
            a_ICP_CURRENT="12", a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1", a_MFG_GMCREF_SEL="2",
            p_CLKI_DIV=self.divider, p_CLKFB_DIV=1, p_FEEDBK_PATH="CLKOP",
            p_CLKOP_ENABLE="ENABLED", p_CLKOP_DIV=self.multiplier,
            p_CLKOP_CPHASE=self.multiplier - 1,
            p_CLKOS_ENABLE="ENABLED", p_CLKOS_DIV=self.output_divider,
            p_CLKOS_CPHASE=self.output_divider - 1,
            i_CLKI=source, i_CLKFB=feedback, i_RST=0, i_STDBY=0,
            o_CLKOP=feedback, o_CLKOS=clock, o_LOCK=locked,
        )  # fmt: skip


class Ice40Pll(Pll):
    COMPARISON = (10, 133)
    OSCILLATOR = (533, 1066)
    OUTPUT = (16, 275)
    DIVIDERS = range(1, 17)
    OUTPUT_DIVIDERS = (2, 4, 8, 16, 32, 64)
    _FILTER_STEPS = (17, 26, 44, 66, 101)

    @property
    def margin_ps(self) -> int:
        # Lattice's data sheets give 450 ps and 5 % of the period from peak to peak, and differ on
        # which holds below 100 MHz. A period falls short by half of that.
        return math.ceil(max(Fraction(450), 10**6 / self.mhz / 20) / 2)

    def instantiate(
        self, m: Module, source: Signal | IOPort, clock: Signal, locked: Signal
    ) -> None:
        on_pad = isinstance(source, IOPort)
        m.submodules.pll = Instance(
            "SB_PLL40_PAD" if on_pad else "SB_PLL40_CORE",
            ("i", "PACKAGEPIN" if on_pad else "REFERENCECLK", source),
            p_FEEDBACK_PATH="SIMPLE", p_DIVR=self.divider - 1, p_DIVF=self.multiplier - 1,
            p_DIVQ=self.output_divider.bit_length() - 1,
            p_FILTER_RANGE=1 + sum(self.comparison >= step for step in self._FILTER_STEPS),
            i_RESETB=1, i_BYPASS=0, o_PLLOUTGLOBAL=clock, o_LOCK=locked,
        )  # fmt: skip
