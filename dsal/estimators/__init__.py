"""The scikit-learn estimators: they check their input, build a problem and call a solver."""
