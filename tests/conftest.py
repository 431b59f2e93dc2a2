import os

import pytest

# Set before NumPy loads. The tests run in two processes, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"


def pytest_collection_modifyitems(items):
    for item in items:
        for mark in list(item.iter_markers("may_warn")):
            for words in mark.args:
                allowed = f"ignore:(?s).*{words}:tv2dpath.ModelWarning"
                item.add_marker(pytest.mark.filterwarnings(allowed))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
