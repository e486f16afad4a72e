"""Kernels by name. Each is one or more parts: a weighted indicator kernel, or a smooth one.

Formula: docs/method.md, "Kernels".
"""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gofcore.core.errors import InputError, require_choice
from gofcore.core.records import Floats
from gofcore.gram.weights import TAIL_HEAVY, UNIFORM, Weight

_LEAST_BINS = 96  # for a simple null, puts even a p-value of 1e-10 within 1% of the limit's
_BINS_PER_BANDWIDTH = 4.8  # keeps an interpolated Gaussian kernel within 3% of the ideal one
BANDWIDTH_RANGE = (0.01, 10.0)  # a narrower one needs too many bins, and a wider one is flat


@dataclass(frozen=True)
class Smooth:
    """A function of distance on the clock of expected events, which runs from 0 to 1."""

    profile: Callable[[Floats], Floats]
    bandwidth: float

    def on_bins(self, clock: Floats) -> Floats:
        """The kernel, interpolated between the nodes, as a quadratic form in bin averages."""
        at_nodes = self.profile(np.abs(clock[:, None] - clock) / self.bandwidth)
        return np.diff(np.diff(at_nodes, axis=0, append=0.0), axis=1, append=0.0)


@dataclass(frozen=True)
class Kernel:
    """`shares` divide the level among the parts, the indicator part first. Current status data,
    which blur all detail, may have their own."""

    weight: Weight | None = None
    smooth: tuple[Smooth, ...] = ()
    shares: tuple[float, ...] = (1.0,)
    status_shares: tuple[float, ...] = ()

    @property
    def takes_bandwidth(self) -> bool:
        return self.weight is None and len(self.smooth) == 1

    @property
    def bins(self) -> int:
        needed = [math.ceil(_BINS_PER_BANDWIDTH / part.bandwidth - 1e-9) for part in self.smooth]
        return max([_LEAST_BINS, *needed])


def _gaussian(distance: Floats) -> Floats:
    return np.exp(-0.5 * distance**2)


def _laplace(distance: Floats) -> Floats:
    return np.exp(-distance)


KERNELS = {
    "cvm": Kernel(UNIFORM),
    "ad": Kernel(TAIL_HEAVY),
    "gaussian": Kernel(smooth=(Smooth(_gaussian, 0.2),)),
    "laplace": Kernel(smooth=(Smooth(_laplace, 0.3),)),
    # The shares were chosen for their mean power over the laws in docs/studies.md.
    "adaptive": Kernel(
        TAIL_HEAVY,
        (Smooth(_gaussian, 0.2), Smooth(_gaussian, 0.05)),
        shares=(0.6, 0.1, 0.3),
        status_shares=(0.5, 0.45, 0.05),
    ),
}


def find_kernel(name: str, bandwidth: float | None = None) -> Kernel:
    require_choice("kernel", name, KERNELS)
    kernel = KERNELS[name]
    if bandwidth is None:
        return kernel
    if not kernel.takes_bandwidth:
        raise InputError(f"The {name} kernel takes no bandwidth. Use gaussian or laplace.")
    least, most = BANDWIDTH_RANGE
    if not isinstance(bandwidth, numbers.Real) or not least <= float(bandwidth) <= most:
        raise InputError(
            f"bandwidth is a share of the expected events and must lie between {least} and "
            f"{most:g}, not {bandwidth!r}."
        )
    return replace(kernel, smooth=(replace(kernel.smooth[0], bandwidth=float(bandwidth)),))


def bandwidth_for(name: str, bandwidth: float | None) -> float | None:
    """One `bandwidth` setting serves a list of kernels: it reaches those that take one."""
    return bandwidth if find_kernel(name).takes_bandwidth else None
