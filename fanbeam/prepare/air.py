"""What the detector's ends read where nothing is in the way, which should be 0."""

from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Floats, Mask
from fanbeam.prepare.medians import median

_NOTICEABLE = 0.012
"""Of the object's height. It moves water by about 10 HU."""
_FLAT = 0.6
"""Air's steepest slope, in the object's height over the detector's width. A disc has 2 or more."""
_DOUBTFUL = 0.2
"""An end that reads this share of the peak is more often behind the object than in air."""
_FEWEST_ELEMENTS = 16
_STRETCHES = 8


@dataclass(frozen=True)
class AirRange:
    """The least and the most that air reads for a good while, clear of noise."""

    low: float = np.inf
    high: float = -np.inf

    def merged(self, other: "AirRange") -> "AirRange":
        return AirRange(min(self.low, other.low), max(self.high, other.high))

    def warning(self, peak: float) -> str | None:
        worst = self.low if -self.low > self.high else self.high
        if self.low > self.high or abs(worst) <= _NOTICEABLE * (peak - worst):
            return None
        reads, cause = f"{worst:.3g}", "the flat is too " + ("dim" if worst < 0 else "bright")
        if self.high - self.low > abs(worst) / 2:
            reads, cause = f"from {self.low:.3g} to {self.high:.3g}", "the source drifts"
        return (
            f"the air at the detector's ends reads {reads} instead of 0, as when {cause}, and that "
            "shifts the image's values; give --air auto, or a better flat"
        )


def air_levels(sinogram: Floats, peak: float) -> Floats | None:
    """What air reads in each view, or None if neither end of the detector sees it."""
    if sinogram.shape[1] < _FEWEST_ELEMENTS:
        return None
    ends = [end for side in (sinogram, sinogram[:, ::-1]) if (end := _end(side, peak))]
    if not ends:
        return None
    if any(np.ptp(_stretches(levels)) > _NOTICEABLE * peak for levels, _ in ends):
        ends = _unshaded(sinogram, ends, peak)
    usual = [median(levels[clear]) for levels, clear in ends]
    lowest = min(usual)
    if len(ends) == 2 and max(usual) - lowest < 0.1 * (peak - lowest):
        (left, left_clear), (right, right_clear) = ends
        both = left_clear & right_clear
        half = median((right - left)[both]) / 2 if both.any() else 0.0
        left, right = left + half, right - half
        levels = np.where(both, (left + right) / 2, np.where(left_clear, left, right))
        clear = left_clear | right_clear
    else:
        levels, clear = ends[usual.index(lowest)]
    views = np.arange(len(levels))
    levels = levels if clear.all() else np.interp(views, views[clear], levels[clear])
    if lowest > _DOUBTFUL * peak:
        # Air is the least that any element sees. A level stretch of the object is not.
        stride = len(sinogram) // 16 + 1
        margin = 0.1 * (peak - lowest) + 4 * _noise(sinogram[:, 0])
        if np.mean(sinogram[::stride] < levels[::stride, None] - margin) > 0.01:
            return None
    return levels


def common_levels(rows: Floats) -> Floats:
    """What air reads in each of a cone's pictures, from the `air_levels` of several rows.

    In a single row, a plate or the rim of the object could pass for air. Without a flat, the rows
    also differ by more than the views do, so each is first set against its own usual level.
    """
    usual = np.median(rows, axis=1, keepdims=True)
    return np.asarray(np.median(rows - usual, axis=0) + np.median(usual))


def _end(sinogram: Floats, peak: float) -> tuple[Floats, Mask] | None:
    """The mean of the first few elements in each view, and the views in which they see air."""
    elements, best = sinogram.shape[1], None
    for half in sorted({max(1, elements // share) for share in (64, 128, 256)}, reverse=True):
        band = np.ascontiguousarray(sinogram[:, : 2 * half].T)
        outer, inner = band[:half].mean(axis=0), band[half:].mean(axis=0)
        levels, slopes = (outer + inner) / 2, inner - outer
        noise = _noise(slopes)
        allowed = steepest = _FLAT * max(peak - float(levels.min()), 0) * half / elements
        if half > 2:
            # Elements differ in gain, which is no slope.
            allowed += median(np.abs(np.diff(band.mean(axis=1), 2))) * 3 / np.sqrt(half)
        clear = np.abs(slopes) <= allowed + 4 * noise
        if 0.3 <= clear.mean() < 0.98:
            # The object reaches this end, and the crest of its rim is level too.
            low = np.sort(levels[clear])[np.count_nonzero(clear) // 4]
            clear &= levels < low + 0.1 * (peak - low) + 4 * _noise(levels[clear])
        share, count = clear.mean(), np.count_nonzero(clear)
        if share < 0.3 or abs(slopes[clear].mean()) > allowed + 4 * noise / np.sqrt(count):
            continue
        if median(levels[clear]) > _DOUBTFUL * peak and not _is_surely_flat(band, noise, steepest):
            continue
        if best is None or share > best[1].mean() + 0.05:
            best = levels, clear
        if share > 0.95:
            break
    return best


def _unshaded(
    sinogram: Floats, ends: list[tuple[Floats, Mask]], peak: float
) -> list[tuple[Floats, Mask]]:
    """These ends without the views in which something level, such as a stand's leg, passes them.

    A source that drifts changes the brightest stretch of the view as much as the end.
    """
    views, elements = sinogram.shape
    width = elements // _FEWEST_ELEMENTS // 2 + 1
    least = sinogram[:, : elements // width * width].reshape(views, -1, width).mean(axis=2).min(1)
    kept = []
    for levels, clear in ends:
        shade = levels - least
        margin = max(4 * _noise(shade), _NOTICEABLE * peak)
        kept.append((levels, clear & (shade <= np.quantile(shade[clear], 0.2) + margin)))
    return kept


def _is_surely_flat(band: Floats, noise: float, allowed: float) -> bool:
    """In every part of the scan, and with so little noise that a slope would have shown."""
    means = _stretches(band)
    error = noise * np.sqrt(len(band) / 4 * means.shape[1] / band.shape[1])
    return bool(2 * error < allowed and np.ptp(means, axis=0).max() < allowed + 5 * error)


def _stretches(series: Floats) -> Floats:
    """The means over a few equal runs of views, which are the last axis."""
    count = max(series.shape[-1] // _STRETCHES, min(series.shape[-1], 12))
    whole = series[..., : series.shape[-1] // count * count]
    return np.asarray(whole.reshape(*series.shape[:-1], -1, count).mean(axis=-1))


def common_range(rows: Floats) -> AirRange:
    """Of those levels. If the rows differ by more, levelling whole pictures would not help."""
    usual = np.median(rows, axis=1)
    return air_range(common_levels(rows), 2 * median(np.abs(usual - np.median(usual))))


def air_range(levels: Floats, doubt: float = 0.0) -> AirRange:
    means = _stretches(levels)
    is_clear = np.abs(means) > doubt + 5 * _noise(levels) / np.sqrt(len(levels) / len(means))
    means = np.where(is_clear, means, 0)
    return AirRange(float(means.min()), float(means.max()))


def _noise(series: Floats) -> float:
    """The standard deviation of what changes from each view to the next."""
    return 1.05 * median(np.abs(np.diff(series))) if len(series) > 1 else 0.0
