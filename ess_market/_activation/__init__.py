"""From a minute signal of reserve activation to the statistics that the model needs."""
