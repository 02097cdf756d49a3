"""Static quantisation: find the layers, calibrate them, rewrite the graph, relax what fails."""
