"""Recording what the daemon sees and says."""
