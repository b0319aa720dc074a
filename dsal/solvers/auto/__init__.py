"""The default solver. driver.py picks working sets and newton.py takes steps on them, whose
quadratic models go to epochs (stochastic.py) or to coordinate descent (coordinate.py)."""
