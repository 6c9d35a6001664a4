"""Runs a graph of steps with nipype, which gives caching, resuming and parallel work.

A step is a plain function. ``graph`` describes the steps and how their results flow, and
``running`` runs them. Nothing here knows of fMRI, and nothing elsewhere knows of nipype.
"""

import os

# Every process that runs a step imports this package before nipype, also on a cluster.
os.environ["NIPYPE_NO_ET"] = "1"
os.environ["NO_ET"] = "1"
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
# NumPy and SciPy each bring their own threads, which by default spin for a tenth of a second after
# a product. A step that alternates between the two is then slower on several cores than on one.
# With this, a thread sleeps after 2^16 cycles. It must be set before a worker imports NumPy.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
