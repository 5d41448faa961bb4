import os

# Set before NumPy loads. Test processes already fill the cores, and BLAS threads triple the time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Hundreds of tests start a Python process, and each would otherwise compile lovomodel again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
