"""Samples that measured nothing, or not the object: finding them, and filling them in."""
