import pytest

import cf_ax
from tests.support import many


@pytest.fixture
def scenario():
    """One small drop of the textbook's deployment, with no rivals."""
    return many(network={"drops": 1, "test_drops": 0}, rivals={})


@pytest.fixture
def network(scenario):
    return cf_ax.drops(scenario)[0]
