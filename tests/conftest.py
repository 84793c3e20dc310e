from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party geometry files and reference values beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "geometry").is_dir():
        pytest.skip("needs the third-party files in ../shared, which are not part of the project")
    return folder
