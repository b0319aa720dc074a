import pytest

from dsal._kernels import team
from dsal.problem import design


@pytest.fixture(autouse=True, params=["plain", "avx2", "avx512"])
def vector_code(request):
    """Each level that this processor has; one that it lacks runs as the next below."""
    team.limit_vector(["plain", "avx2", "avx512"].index(request.param))
    yield
    team.limit_vector(2)


@pytest.fixture(autouse=True)
def threads_for_small_problems(monkeypatch):
    monkeypatch.setattr(design, "ENTRIES_FOR_A_THREAD", 1)
