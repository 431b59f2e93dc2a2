"""What is fitted: the loss, the penalty, the noise, and the options that name them."""
