"""An Ethernet board in the compiled simulator, on a simulated network."""
