"""Whether the rules of a parent workflow can make a user's file."""

import os
from collections.abc import Callable, Iterable
from typing import Any

from snakemake.exceptions import InputFunctionException
from snakemake.iocontainers import Wildcards
from snakemake_interface_common.exceptions import WorkflowError

# A rule such as {name} from {name}.gz matches its own input, and would be followed for ever.
_MOST_SELF_MATCHES = 2
_Step = tuple[Any, dict[str, str]]


def _goes_in_circles(rule: Any, wildcards: dict[str, str], chain: list[_Step]) -> bool:
    self_matches = sum(
        other is rule and all(earlier[name] in wildcards[name] for name in earlier)
        for other, earlier in chain
    )
    return self_matches >= _MOST_SELF_MATCHES


def can_be_made(path: str, rules: Iterable[Any], is_gofcores: Callable[[Any], bool]) -> bool:
    """As Snakemake decides it: a rule that matches counts only if it can get all its inputs."""
    rules = list(rules)

    def is_at_hand(file: Any, chain: list[_Step]) -> bool:
        return file.is_storage or os.path.exists(file) or has_producer(str(file), chain)

    def can_run(rule: Any, wildcards: dict[str, str], chain: list[_Step]) -> bool:
        if is_gofcores(rule):  # its inputs come from a plan, which may be waiting for this answer
            return True
        if _goes_in_circles(rule, wildcards, chain):
            return False
        try:
            inputs = rule.expand_input(Wildcards(fromdict=wildcards))[0]
        except (InputFunctionException, WorkflowError):
            return False
        return all(is_at_hand(file, [*chain, (rule, wildcards)]) for file in inputs)

    def has_producer(file: str, chain: list[_Step]) -> bool:
        matching = (rule for rule in rules if rule.is_producer(file))
        return any(can_run(rule, rule.get_wildcards(file), chain) for rule in matching)

    return has_producer(path, [])
