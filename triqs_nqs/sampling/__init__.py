"""Monte Carlo on any state that gives amplitudes and samples. Nothing here needs a host-only kernel."""
