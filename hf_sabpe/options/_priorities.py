"""The scores that a pair can have."""

import math
from collections.abc import Callable

PRIORITIES = {
    "F*logR*L": {"repos": "Log", "languages": True},
    "F": {"repos": "One", "languages": False},
    "F*L": {"repos": "One", "languages": True},
    "F*logR": {"repos": "Log", "languages": False},
    "F*log(R+1)": {"repos": "LogPlusOne", "languages": False},
    "F*log(R+1)*L": {"repos": "LogPlusOne", "languages": True},
}
_REPOSITORY_FACTORS: dict[object, Callable[[int], float]] = {
    "One": lambda _: 1.0,
    "Log": math.log,
    "LogPlusOne": math.log1p,
}


def score(priority: str, weight: float, repos: int, languages: int, *, widespread: bool = False) -> float:
    """Score a pair, near enough to the core's to explain a merge, or to set a character beside one."""
    factors = PRIORITIES[priority]
    by_repos = _REPOSITORY_FACTORS[factors["repos"]](max(repos, 1))
    by_languages = (languages / (languages + 1)) ** 2 if widespread else languages
    points = weight * (by_languages if factors["languages"] else 1) * by_repos
    return points * (repos / (repos + 2)) ** 6 if widespread else points
