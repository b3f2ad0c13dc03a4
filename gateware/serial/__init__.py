"""The gateware between a board's serial pins and the core. See docs/reference/link.md."""
