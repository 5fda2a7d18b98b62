"""From a continuous bath to the discrete model that is solved."""
