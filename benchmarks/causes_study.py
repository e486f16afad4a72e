"""The level over two competing causes: of Cox and Weibull models, and of true incidence curves."""

import sys

import numpy as np
from scipy.integrate import cumulative_trapezoid

import gofcore

ROWS, CAUSES = 200, ("relapse", "death")
SHAPES, SLOPES, RATES = np.array([[1.5, 1.0], [0.7, -0.4], [1.0, 0.8]])[:, :, None]
GRID = np.linspace(0, 2, 201)


def draw(rng):
    """The sample, and each row's true incidences."""
    x, arm = rng.normal(size=ROWS), rng.integers(0, 2, ROWS)
    rates = RATES * np.exp(SLOPES * (x + arm - 0.5))
    times = np.vstack([rng.uniform(0.2, 2, ROWS), (rng.exponential(1 / rates)) ** (1 / SHAPES)])
    cause = np.array(["censored", *CAUSES])[times.argmin(axis=0)]
    sample = gofcore.Sample(time=times.min(axis=0), cause=cause, covariates={"x": x, "arm": arm})
    hazards = rates[:, :, None] * GRID ** SHAPES[:, :, None]
    free = np.broadcast_to(np.exp(-hazards.sum(axis=0)), hazards.shape)
    incidences = cumulative_trapezoid(free, hazards, initial=0)
    # The trapezoids must not add up to more than the chance of any event.
    incidences *= np.minimum((1 - free) / np.maximum(incidences.sum(axis=0), 1e-300), 1)
    return sample, dict(zip(CAUSES, incidences, strict=True))


TESTS = {
    "Cox models": lambda sample, _: gofcore.gof_test(sample, "cox"),
    "true incidence curves": lambda sample, curves: gofcore.check_predictions(sample, curves, GRID),
}


def main(trials=2000):
    print(f"| two causes, n = {ROWS} | any cause rejected at .05, of {trials:,} |\n|---|---|")
    for name, test in TESTS.items():
        draws = (draw(np.random.default_rng([22, trial])) for trial in range(trials))
        rejected = sum(any(each.rejected() for each in test(*drawn)) for drawn in draws)
        print(f"| {name} | {rejected / trials:.3f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
