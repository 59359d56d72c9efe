"""Recording what the daemon sees and says, and loading recordings for the models."""
