"""calibrate: candidates from one half of the samples, tested on the other."""
