import os

# Test processes already fill the cores; a pool of BLAS threads in each only slows them.
for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
