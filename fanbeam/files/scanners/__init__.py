"""The files in which scanners, and RTK, describe a scan."""
