"""Methods for the quadratic model of outputs that the loss or the penalty couples."""
