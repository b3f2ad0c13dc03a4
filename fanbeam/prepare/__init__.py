"""From stored values to line integrals and a settled geometry, with warnings."""
