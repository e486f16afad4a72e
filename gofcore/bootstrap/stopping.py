"""When `auto` stops refitting. Formula: docs/method.md, "Stopping early".

At each look the p-value so far is exact, and the bar that it must clear only falls. So a final
p-value at or below any level was at or below that level at one fixed look, and the test keeps its
level. No p-value under the last bar comes from fewer than all draws.
"""

# Refits made, and the least `p_any` that is then plain. A sample whose p-value is 0.05 clears a bar
# at some look 2 times in 100, and one at 0.03 does so 2 times in 1,000: the whole cost in power.
LOOKS = ((19, 0.25), (39, 0.2), (79, 0.15), (199, 0.1))
LEAST_PLAIN_P = LOOKS[-1][1]


def bar_after(before: int, now: int) -> float | None:
    """Of the last look that a block of refits has passed, if any."""
    return min((bar for refits, bar in LOOKS if before < refits <= now), default=None)
