"""Each test here ends by comparing the two servers' statistics and lease files, as well as every reply."""

import contextlib

import pytest

from harness.contenders import KeaContender, NestorContender
from harness.twins import Twins


@pytest.fixture(scope="session")
def contenders(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield KeaContender(stack), NestorContender(stack, tmp_path_factory.mktemp("twins"))


@pytest.fixture
def v4(contenders):
    with contextlib.closing(Twins(*contenders, 4)) as twins:
        yield twins


@pytest.fixture
def v6(contenders):
    with contextlib.closing(Twins(*contenders, 6)) as twins:
        yield twins


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    twins = pyfuncitem.funcargs.get("v4") or pyfuncitem.funcargs.get("v6")
    try:
        result = yield
    except Exception as error:
        error.add_note("\n".join(twins.differences[:8]) if twins else "")
        raise
    if twins:
        twins.finish()
    return result
