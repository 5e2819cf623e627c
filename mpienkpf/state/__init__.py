"""What an ensemble consists of, and a rank's share of it."""
