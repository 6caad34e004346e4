import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside recordings (`data/`) and expected outputs (`reference/`)."""
    folder = os.environ.get("NEUROFLOW_TEST_DATA")
    if not folder:
        pytest.skip("NEUROFLOW_TEST_DATA does not name the folder of outside recordings")
    return Path(folder).resolve()
