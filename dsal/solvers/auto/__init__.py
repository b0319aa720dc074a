"""The default solver: working sets (search.py), and Newton steps on them (newton.py) whose
quadratic models are solved by Sha-DSAL epochs (stochastic.py) or coordinate descent
(coordinate.py), which hands a small, ill-conditioned support to linear algebra (support.py)."""
