"""What fanbeam must know of a board, beyond its Amaranth platform."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from amaranth.build import Platform, ResourceError

from fanbeam import checks
from fanbeam.boards.clocks import Pll
from fanbeam.boards.families import CHIPS, Chip
from fanbeam.core import Core, load_core
from fanbeam.core.serial_protocol import BAUD_RATES, RING_SIZES
from fanbeam.errors import FanbeamError
from fanbeam.gateware import AxiCore
from fanbeam.gateware.serial.serial_core import SerialCore
from fanbeam.gateware.serial.uart import MIN_CLOCKS_PER_BIT

MAX_SEED = 2**31 - 1


@dataclass(frozen=True, kw_only=True)
class Board:
    """One board. Its platform must have a default clock and a `uart`; any `led`s are used."""

    platform: type[Platform]
    core: Core | str
    """The core that is built unless another is asked for: a `Core`, or a core's name."""
    clock_mhz: float
    """The core's clock is the fastest that the PLL can make without passing this."""
    max_baud: int
    """The highest rate of the board's USB bridge."""
    seed: int = 1
    """nextpnr's seed."""
    loader: str | None = None
    """The board's name in openFPGALoader."""
    pll_on_pad: bool = False
    """On an iCE40, the oscillator comes in at the PLL's own pin."""
    hold_high: tuple[str, ...] = ()
    """Pins to drive high, each a resource's name or `resource.subsignal`."""
    ring_bytes: int | None = None
    """The size of each of the link's two buffers."""

    def __post_init__(self) -> None:
        if not (isinstance(self.platform, type) and issubclass(self.platform, Platform)):
            raise FanbeamError(
                f"platform must be a class, such as ULX3S_45F_Platform, not {self.platform!r}"
            )
        if self.device not in CHIPS:
            raise FanbeamError(
                f"fanbeam cannot build for the {self.device}; it knows {', '.join(sorted(CHIPS))}"
            )
        checks.positive(self.clock_mhz, "the clock")
        checks.whole(self.max_baud, "max_baud", min(BAUD_RATES), 10**9)
        checks.whole(self.seed, "the seed", 0, MAX_SEED)
        if self.ring_bytes not in (None, *RING_SIZES):
            raise FanbeamError(f"ring_bytes must be one of {RING_SIZES}, not {self.ring_bytes!r}")

    @property
    def device(self) -> str:
        return str(getattr(self.platform, "device", self.platform.__name__))

    @property
    def chip(self) -> Chip:
        return CHIPS[self.device]

    @property
    def ring(self) -> int:
        return self.ring_bytes or self.chip.family.ring_bytes

    @cached_property
    def pll(self) -> Pll:
        try:
            platform = self.platform()
            for name in ("uart", *self.hold_high):
                platform.lookup(name.partition(".")[0])
            reference = Fraction(round(platform.default_clk_frequency), 10**6)
        except (AttributeError, ResourceError, TypeError) as error:
            raise FanbeamError(
                f"{self.platform.__name__} cannot be used ({error}); subclass it to give it a "
                "default clock, that resource and a constructor without arguments"
            ) from None
        settings = list(self.chip.family.pll.settings(reference))
        if not settings:
            raise FanbeamError(
                f"the PLL cannot run from {float(reference):g} MHz; give the platform a "
                "default clock of at least 10 MHz"
            )
        # A frequency that was printed with three decimals gives the same setting again.
        allowed = [pll for pll in settings if pll.mhz <= self.clock_mhz + 0.001]
        fastest = max(pll.mhz for pll in settings)
        if not allowed or self.clock_mhz > 1.05 * fastest:
            raise FanbeamError(
                f"the PLL cannot make {self.clock_mhz:g} MHz; choose a clock from "
                f"{float(min(pll.mhz for pll in settings)):g} to {float(fastest):g} MHz"
            )
        return max(allowed, key=lambda pll: (pll.mhz, pll.comparison, pll.multiplier))

    @property
    def baud(self) -> int:
        """The highest rate that both the bridge and the clock allow."""
        limit = min(self.max_baud, self.pll.mhz * 10**6 // MIN_CLOCKS_PER_BIT)
        return max(rate for rate in BAUD_RATES if rate <= limit)

    @property
    def clocks_per_bit(self) -> Fraction:
        return self.pll.mhz * 10**6 / self.baud

    def design(self) -> SerialCore:
        """Everything on the chip but the PLL."""
        return SerialCore(
            AxiCore(load_core(self.core), clock_hz=round(self.pll.mhz * 10**6)),
            clocks_per_bit=self.clocks_per_bit,
            ring_bytes=self.ring,
        )
