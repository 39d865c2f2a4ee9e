"""From a measured trace to estimates, a Markov source, and a replay that checks it."""
