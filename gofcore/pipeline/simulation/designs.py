"""Observation schemes: how true event times become a censored or truncated sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.pipeline.simulation.distributions import Distribution, Population, distribution_from

_CENSORINGS = ("follow_up", "inspection", "visits", "detection_limit")
_NEEDS = {"window_edges": "resolution", "rounding": "resolution", "subcohort": "follow_up"}
_LEAST_SEEN = 1e-3


class Design:
    """`distributions` holds whichever of entry, window, upper_limit and one censoring apply."""

    def __init__(self, spec: Mapping[str, Any]) -> None:
        if sum(key in spec for key in (*_CENSORINGS, "readouts")) > 1:
            raise InputError(f"A design takes at most one of: {', '.join(_CENSORINGS)}, readouts.")
        if "window" in spec and ("entry" not in spec or "upper_limit" in spec):
            raise InputError(
                "`window` is a width counted from `entry`, and replaces `upper_limit`."
            )
        for key, needed in _NEEDS.items():
            if key in spec and needed not in spec:
                raise InputError(f"`{key}` needs `{needed}`.")
        self.distributions = {
            key: distribution_from(spec[key]["gap"] if key == "visits" else spec[key])
            for key in ("entry", "window", "upper_limit", *_CENSORINGS)
            if key in spec
        }
        self.population = Population(spec)
        self.visit_count: int = spec.get("visits", {}).get("number", 0)
        self.resolution: float | None = spec.get("resolution")
        self.window_edges: str | None = spec.get("window_edges")
        self.groups: int = spec.get("groups", 1)
        self.tabulate: bool = spec.get("tabulate", False)
        self.readouts: list[float] = sorted(spec.get("readouts", []))
        self.of_dates = spec.get("rounding") == "difference"
        self.subcohort: float | None = spec.get("subcohort")

    def _population(self, truth: Distribution, rng: Generator, size: int) -> Floats:
        """Subjects × (event time, lower limit, upper limit, cluster, covariates)."""
        time, x = self.population.draw(truth, rng, size)
        entry, limit = np.full(size, -np.inf), np.full(size, np.inf)
        if "entry" in self.distributions:
            entry = self.distributions["entry"].draw(rng, size)
        if "upper_limit" in self.distributions:
            limit = self.distributions["upper_limit"].draw(rng, size)
        if "window" in self.distributions:
            limit = entry + self.distributions["window"].draw(rng, size)
        if self.of_dates and self.resolution:  # the clock starts at any moment of its first unit
            time = time + self.resolution * rng.random(size)
        cluster = np.arange(size) // (self.population.cluster_size or 1)
        return np.column_stack([*map(self._on_dates, (time, entry, limit)), cluster, *x])

    def _on_dates(self, time: Floats) -> Floats:
        step = self.resolution or 1.0
        return np.floor(time / step) * step if self.of_dates else time

    def _recruit(self, truth: Distribution, rng: Generator, size: int) -> tuple[Floats, int]:
        """The first `size` subjects that fall in their windows, and how many it took."""
        batches: list[Floats] = []
        drawn, missing = 0, size
        while missing:
            batch = self._population(truth, rng, 2 * size)
            time, entry, limit = batch.T[:3]
            seen = np.flatnonzero((entry <= time) & (time <= limit))[:missing]
            batch[:, 3] += len(batches) * len(batch)
            batches.append(batch[seen])
            missing -= len(seen)
            drawn += len(batch) if missing else seen[-1] + 1
            if drawn > 10_000 and size - missing < _LEAST_SEEN * drawn:
                raise InputError(
                    "Fewer than one subject in a thousand falls within the design's truncation "
                    "limits. Check their unit against the true law's."
                )
        return np.vstack(batches), int(drawn)

    def _censor(self, time: Floats, entry: Floats, rng: Generator) -> dict[str, Any]:
        """What is recorded, by role. Follow-up and visits count from entry, or else from 0."""
        distributions, size = self.distributions, len(time)
        start = np.where(np.isfinite(entry), entry, 0.0)
        if "follow_up" in distributions:
            end = self._on_dates(start + distributions["follow_up"].draw(rng, size))
            return {"time": np.minimum(time, end), "event": time <= end}
        if "inspection" in distributions:
            seen = self._on_dates(start + distributions["inspection"].draw(rng, size))
            return {"inspection": seen, "event": time <= seen}
        if "visits" in distributions or self.readouts:
            since: Any = self.readouts
            if "visits" in distributions:
                gaps = distributions["visits"].draw(rng, size * self.visit_count)
                since = gaps.reshape(size, -1).cumsum(1)
            visits = self._on_dates(start[:, None] + since)
            before = visits < time[:, None]
            return {
                "lower": np.where(before, visits, entry[:, None]).max(axis=1),
                "upper": np.where(before, np.inf, visits).min(axis=1),
            }
        if "detection_limit" in distributions:
            least = distributions["detection_limit"].draw(rng, size)
            lower = np.where(time < least, -np.inf, time)
            return {"lower": lower, "upper": np.maximum(time, least)}
        return {"time": time}

    def observe(self, truth: Distribution, rng: Generator, size: int) -> tuple[dict[str, Any], int]:
        """The arguments of a `Sample` of `size` subjects per group, and the subjects drawn."""
        subjects, drawn = self._recruit(truth, rng, size * self.groups)
        time, entry, limit, cluster, *x = subjects.T
        roles = self._censor(time, entry, rng)
        if "entry" in self.distributions:
            roles["entry"] = entry
        if {"window", "upper_limit"} & set(self.distributions):
            roles["trunc_upper"] = limit
        if step := self.resolution:
            for role in set(roles) - {"event"}:
                roles[role] = np.round(roles[role] / step) * step
        if self.groups > 1:
            roles["by"] = np.arange(len(time)) % self.groups
        if self.population.cluster_size:
            roles["cluster"] = cluster
        if self.subcohort:
            kept = roles["event"] | (rng.random(len(time)) < self.subcohort)
            roles["weight"] = np.where(roles["event"], 1.0, 1 / self.subcohort)
            roles, x = {role: values[kept] for role, values in roles.items()}, [v[kept] for v in x]
        if self.tabulate:
            table = np.column_stack([*roles.values(), *x])
            rows, count = np.unique(table, axis=0, return_counts=True)
            x = list(rows.T[len(roles) :])
            roles = dict(zip(roles, rows.T, strict=False)) | {"count": count}
        covariates = dict(zip(self.population.distributions, x, strict=True))
        options: dict[str, Any] = {"resolution": self.resolution, "window_edges": self.window_edges}
        if self.of_dates:
            options["rounding"] = "difference"
        return roles | options | {"covariates": covariates}, drawn
