"""Observation schemes: how true event times become a censored or truncated sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.records import Floats
from gofcore.simulation.laws import Law, law_from

_CENSORINGS = ("follow_up", "inspection", "visits", "detection_limit")
_LEAST_SEEN = 1e-3


@dataclass(frozen=True)
class Design:
    """`laws` holds whichever of entry, window, upper_limit and one censoring apply."""

    laws: dict[str, Law]
    covariates: dict[str, tuple[Law, float]]
    visit_count: int
    resolution: float | None
    window_edges: str | None
    groups: int
    tabulate: bool

    @classmethod
    def of(cls, spec: Mapping[str, Any]) -> "Design":
        if sum(key in spec for key in _CENSORINGS) > 1:
            raise InputError(f"A design takes at most one of: {', '.join(_CENSORINGS)}.")
        if "window" in spec and ("entry" not in spec or "upper_limit" in spec):
            raise InputError(
                "`window` is a width counted from `entry`, and replaces `upper_limit`."
            )
        if "window_edges" in spec and "resolution" not in spec:
            raise InputError("`window_edges` needs `resolution`.")
        laws = {
            key: law_from(spec[key]["gap"] if key == "visits" else spec[key])
            for key in ("entry", "window", "upper_limit", *_CENSORINGS)
            if key in spec
        }
        covariates = {
            name: (law_from(entry["law"]), entry["coefficient"])
            for name, entry in spec.get("covariates", {}).items()
        }
        return cls(
            laws,
            covariates,
            spec.get("visits", {}).get("number", 0),
            spec.get("resolution"),
            spec.get("window_edges"),
            spec.get("groups", 1),
            spec.get("tabulate", False),
        )

    def _population(self, truth: Law, rng: np.random.Generator, size: int) -> Floats:
        """Subjects × (event time, lower limit, upper limit, covariates)."""
        x = [law.draw(rng, size) for law, _ in self.covariates.values()]
        effect = sum(
            beta * column for (_, beta), column in zip(self.covariates.values(), x, strict=True)
        )
        time = truth.draw(rng, size)
        time = time * np.exp(effect) if truth.is_lifetime else time + effect
        laws = self.laws
        entry = laws["entry"].draw(rng, size) if "entry" in laws else np.full(size, -np.inf)
        limit = (
            laws["upper_limit"].draw(rng, size) if "upper_limit" in laws else np.full(size, np.inf)
        )
        if "window" in laws:
            limit = entry + laws["window"].draw(rng, size)
        return np.column_stack([time, entry, limit, *x])

    def _recruit(self, truth: Law, rng: np.random.Generator, size: int) -> tuple[Floats, int]:
        """The first `size` subjects that fall in their windows, and how many it took."""
        batches, drawn, missing = [], 0, size
        while missing:
            batch = self._population(truth, rng, 2 * size)
            time, entry, limit = batch.T[:3]
            seen = np.flatnonzero((entry <= time) & (time <= limit))[:missing]
            batches.append(batch[seen])
            missing -= len(seen)
            drawn += len(batch) if missing else seen[-1] + 1
            if drawn > 10_000 and size - missing < _LEAST_SEEN * drawn:
                raise InputError(
                    "Fewer than one subject in a thousand falls within the design's truncation "
                    "limits. Check their unit against the true law's."
                )
        return np.vstack(batches), int(drawn)

    def _censor(self, time: Floats, entry: Floats, rng: np.random.Generator) -> dict[str, Any]:
        """What is recorded, by role. Follow-up and visits count from entry, or else from 0."""
        laws, size, start = self.laws, len(time), np.where(np.isfinite(entry), entry, 0.0)
        if "follow_up" in laws:
            end = start + laws["follow_up"].draw(rng, size)
            return {"time": np.minimum(time, end), "event": time <= end}
        if "inspection" in laws:
            seen = start + laws["inspection"].draw(rng, size)
            return {"inspection": seen, "event": time <= seen}
        if "visits" in laws:
            gaps = laws["visits"].draw(rng, size * self.visit_count).reshape(size, -1)
            visits = start[:, None] + gaps.cumsum(axis=1)
            before = visits < time[:, None]
            return {
                "lower": np.where(before, visits, entry[:, None]).max(axis=1),
                "upper": np.where(before, np.inf, visits).min(axis=1),
            }
        if "detection_limit" in laws:
            least = laws["detection_limit"].draw(rng, size)
            return {
                "lower": np.where(time < least, -np.inf, time),
                "upper": np.maximum(time, least),
            }
        return {"time": time}

    def observe(
        self, truth: Law, rng: np.random.Generator, size: int
    ) -> tuple[dict[str, Any], int]:
        """The arguments of a `Sample` of `size` subjects per group, and the subjects drawn."""
        subjects, drawn = self._recruit(truth, rng, size * self.groups)
        time, entry, limit, *x = subjects.T
        roles = self._censor(time, entry, rng)
        if "entry" in self.laws:
            roles["entry"] = entry
        if {"window", "upper_limit"} & set(self.laws):
            roles["trunc_upper"] = limit
        if step := self.resolution:
            for role in set(roles) - {"event"}:
                roles[role] = np.round(roles[role] / step) * step
        if self.groups > 1:
            roles["by"] = np.arange(len(time)) % self.groups
        if self.tabulate:
            rows, count = np.unique(
                np.column_stack([*roles.values(), *x]), axis=0, return_counts=True
            )
            x = list(rows.T[len(roles) :])
            roles = dict(zip(roles, rows.T, strict=False)) | {"count": count}
        covariates = dict(zip(self.covariates, x, strict=True))
        rounding = {"resolution": self.resolution, "window_edges": self.window_edges}
        return roles | rounding | {"covariates": covariates}, drawn
