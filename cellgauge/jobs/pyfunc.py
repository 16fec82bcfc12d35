"""MLflow models of format 1 name this module as their loader, and find it here if cellgauge is already imported."""

from cellgauge.serving.pyfunc import _load_pyfunc as _load_pyfunc
