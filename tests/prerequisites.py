"""What a test does when the machine lacks something that it needs."""

import os

import pytest


def require(available, remedy):
    """Skip on a developer's machine. Fail under CI, where a skipped test would go unnoticed."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(remedy)
