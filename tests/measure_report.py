"""The figures of docs/report.md. Run `python tests/measure_report.py`; it takes some minutes."""

from collections import Counter

import numpy as np
from datasets import DESIGNS
from test_advice import lifetimes
from test_pictures import coverage

import gofcore


def main():
    for kind in ("plateau", "two modes", "early excess", "heavy tail"):
        readings, passed = Counter(), 0
        for seed in range(100, 130):
            data = lifetimes(kind, seed, design=("right", "ltrc", "interval")[seed % 3])
            if advice := gofcore.gof_test(data, "weibull", draws=199).advice:
                readings[advice.reading] += 1
                passed += bool(advice.model) and not gofcore.gof_test(data, advice.model).rejected()
        print(kind, dict(readings), f"advised model not rejected: {passed}", flush=True)

    for design in DESIGNS:
        samples = 100 if "interval" in design else 400
        print(design, np.round(coverage(design, 200, range(100, 100 + samples)), 3), flush=True)


if __name__ == "__main__":
    main()
