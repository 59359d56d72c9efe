"""What runs: the loop, its streams, the client, the service and the command line."""
