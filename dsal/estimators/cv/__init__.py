"""Cross-validation: the search (base.py), its folds (splits.py) and the four estimators."""
