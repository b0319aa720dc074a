"""What the SPY and LAG families share: proximal gradient steps on a sum of stale gradients."""
