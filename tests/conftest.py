import atexit
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["KRONSEP_DATA_DIR"] = tempfile.mkdtemp(prefix="kronsep-tests-")
atexit.register(shutil.rmtree, os.environ["KRONSEP_DATA_DIR"], ignore_errors=True)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of other people's files, with tables/ and wood/ in it."""
    folder = os.environ.get("KRONSEP_REFERENCE_DATA")
    if not folder:
        pytest.skip("KRONSEP_REFERENCE_DATA is not set, so the outside data are not available")
    root = Path(folder)
    return root / "outside" if (root / "outside").is_dir() else root
