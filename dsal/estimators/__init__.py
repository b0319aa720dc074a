"""The scikit-learn estimators. A fit (base.py) checks its input, builds problems (build.py),
solves them (solve.py) and stores the result."""
