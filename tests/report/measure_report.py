"""The coverage of the figures' bands, for docs/studies.md. It takes some minutes."""

import numpy as np
from datasets import DESIGNS
from test_pictures import coverage

if __name__ == "__main__":
    for design in DESIGNS:
        samples = 100 if "interval" in design else 400
        print(design, np.round(coverage(design, 200, range(100, 100 + samples)), 3), flush=True)
