"""The four ways to compute an image. `choice` opens the one that a run asks for."""
