"""What is minimised: the data, the loss, the penalty, the duality gap and safe screening."""
