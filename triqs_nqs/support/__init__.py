"""What every stage uses, and what knows no physics: errors, the clock, files, limits, ranks and devices."""
