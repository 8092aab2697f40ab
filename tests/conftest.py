import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes already fill the cores

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
