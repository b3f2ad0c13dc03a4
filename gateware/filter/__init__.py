"""From samples to filtered views: preweights, convolvers and the smooth term."""
