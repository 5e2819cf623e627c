"""One analysis from end to end: intake, solve, apply and report. Arrays only."""
