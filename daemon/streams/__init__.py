"""What the daemon publishes on Lab Streaming Layer."""
