"""One model's answers in each group of a sample."""

from collections.abc import Sequence

from gofcore.answers.asking import ask_causes
from gofcore.answers.queries import Query
from gofcore.answers.question import Answer
from gofcore.core.observations import Observations
from gofcore.fitting.record import FitRecord


def ask_groups(
    sample: Observations, fits: Sequence[FitRecord], queries: Sequence[Query]
) -> list[tuple[Answer, ...]]:
    """For each of the sample's `groups`, in which those of one value of `by` lie together."""
    causes, answers = max(len(sample.cause_labels), 1), []
    for first in range(0, len(fits), causes):
        by_query = [ask_causes(fits[first : first + causes], query) for query in queries]
        answers += [tuple(each[cause] for each in by_query) for cause in range(causes)]
    return answers
