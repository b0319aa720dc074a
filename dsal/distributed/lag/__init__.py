"""Lazily aggregated gradients (Chen, Giannakis, Sun and Yin, 2018), and their baselines."""
