"""What models and checkpoints are stored with: one container, and atomic writes."""
