"""Sha-DSAL and its baselines, as in Bao, Wu, Xian and Huang (2022)."""
