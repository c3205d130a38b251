import gc
import os
import signal
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from lrdmp_jax._tracing.programs import quick_compilation

ROOT = Path(__file__).resolve().parents[1]

# The tests spend their time compiling, not running, and these settings halve that time.
QUICK = quick_compilation() | {"xla_backend_optimization_level": 0}
os.environ.setdefault(
    "XLA_FLAGS", " ".join(f"--{name}={str(value).lower()}" for name, value in QUICK.items())
)
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000, 50, 100)

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

# Workers share what they compile, and a later run reuses it. To start cold, delete the folder.
if jax.config.jax_compilation_cache_dir is None:
    jax.config.update("jax_compilation_cache_dir", str(ROOT / ".pytest_cache" / "jax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


SHARING_COMPILATIONS = {"test_equations", "test_reference", "test_steady"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Send tests that compile the same programs to the same worker."""
    for item in items:
        name = item.path.stem
        item.add_marker(pytest.mark.xdist_group("solvers" if name in SHARING_COMPILATIONS else name))


@pytest.fixture(scope="session")
def shared():
    """The folder of real networks and reference values that lies beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference data is not beside this checkout")
    return folder


@pytest.fixture
def ctrl_c_is_heard():
    """A shell starts background jobs with Ctrl-C ignored, and a test that sends one would then hang."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)
