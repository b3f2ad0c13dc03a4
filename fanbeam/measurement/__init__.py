"""Everything that was measured, gathered from files and arrays: sinograms, scan, flats, darks."""
