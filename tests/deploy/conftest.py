import pytest

from tests.deploy.servers import copy_of_stack

collect_ignore = ["installed"]  # these need root, and `make test-deploy` names them


@pytest.fixture
def stack(tmp_path):
    return copy_of_stack(tmp_path / "deploy")
