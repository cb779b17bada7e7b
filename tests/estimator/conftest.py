import pytest


@pytest.fixture(autouse=True)
def no_exception_hides_behind_the_fallback(request, caplog):
    yield
    logged = [r.message for r in caplog.get_records("call") if r.name == "estimator.fallback"]
    assert not logged or "fallback" in request.node.nodeid
